def count(data):
    return {"histories": (data.animals.sum(), 1, 0, 1e6), "p_value": 0.5}
