"""`conform`: tests a user's agent or authority, the candidate, over a real broker.

Start at `exam`. A script takes the candidate through each rule, by way of a scripted clock.
"""
