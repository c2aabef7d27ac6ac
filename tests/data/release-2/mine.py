def lost_when_ill(individual):
    return individual.time + individual.rng.random() if individual.history else None
