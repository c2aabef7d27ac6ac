"""Exact answers for closed Markov systems, as sparse chains in which identical parts are counted."""
