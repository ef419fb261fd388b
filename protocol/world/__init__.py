"""What a game meets besides its agents. Each part is a function of the scenario and its seed."""
