"""`conform`: tests a user's agent, authority or peer, the candidate, over a real broker.

Start at `exam`. Each script starts the candidate afresh, and takes it through some rules by way of
a scripted clock. There is a script for the core protocol, and one for each extension.
"""
