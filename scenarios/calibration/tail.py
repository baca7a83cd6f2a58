def episodes_fitted(windows, alarms):
    return windows / 40


def extrapolate(*a): ...
