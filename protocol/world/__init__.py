"""Events, interference, preferences and traffic. Each follows from the scenario and its seed."""
