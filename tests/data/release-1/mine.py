def share(paths, times):
    return (paths.first_passage().time[:, None] > times).mean(axis=0)
