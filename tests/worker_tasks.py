"""Tasks that another process can import."""

import threading

from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt._utils._workers import Workers


def meet_on_two_threads(n_jobs=2):
    """Run two tasks that wait for each other, and count the threads that they ran on."""

    def meet(barrier):
        barrier.wait(20)
        return threading.get_ident()

    return len(set(Workers(threading.Barrier(2), n_jobs).map(meet, [(), ()], "task")))


def warn_of_task(data, number):
    warn(f"task {number}", ConvergenceWarning)
    return data + number
