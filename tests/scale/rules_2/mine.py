import numpy as np


def curve(t, top, rate, half):
    return top / (1 + np.exp(-rate * (t - half)))
