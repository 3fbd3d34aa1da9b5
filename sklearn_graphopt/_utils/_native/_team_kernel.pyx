"""Threads for a kernel whose parallel steps take microseconds, too little for a lock or joblib.

The thread that calls `run` offers the tasks of a step, and works on them itself. Helpers watch for
tasks without sleeping, and claim what they can. Nobody waits for a helper that has claimed nothing,
so one that starts late, or finds no free processor, cannot block the kernel.

The caller does task 0, and each helper tries the task of its own number first. So the data of a
task usually stays in one processor's cache from step to step.
"""

from threading import Thread

from libc.stdlib cimport calloc, free

cdef enum:
    # The words from one task's claim to the next, so that each has a cache line of its own.
    CLAIM_STRIDE = 16


cdef extern from * nogil:
    """
    #ifdef _WIN32
    __declspec(dllimport) int __stdcall SwitchToThread(void);
    #define go_yield() SwitchToThread()
    #else
    #include <sched.h>
    #define go_yield() sched_yield()
    #endif

    #if defined(__GNUC__) || defined(__clang__)
    #define go_load(at) __atomic_load_n(at, __ATOMIC_SEQ_CST)
    #define go_replace(at, old, value) __sync_bool_compare_and_swap(at, old, value)
    #else
    #include <intrin.h>
    #define go_load(at) _InterlockedCompareExchange64(at, 0, 0)
    #define go_replace(at, old, value) (_InterlockedCompareExchange64(at, value, old) == (old))
    #endif
    """
    void yield_processor "go_yield" ()
    int64_t load "go_load" (int64_t* at)
    bint replace "go_replace" (int64_t* at, int64_t old, int64_t value)


cdef inline void add(int64_t* counter, int64_t amount) noexcept nogil:
    cdef int64_t old = load(counter)
    while not replace(counter, old, old + amount):
        old = load(counter)


cdef class Team:
    """Runs steps of `size` tasks. Within a `with` block it has `size - 1` threads to help.

    These keep their processors busy, so the block should hold nothing but the steps.
    """

    def __cinit__(self, Py_ssize_t size):
        self.size = size
        self.helpers = []
        self.claims = <int64_t*> calloc(size * CLAIM_STRIDE, sizeof(int64_t))
        if self.claims == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.claims)

    def __enter__(self):
        replace(&self.is_dismissed, 1, 0)
        try:
            for number in range(1, self.size):
                helper = Thread(target=self._help, args=(number,), daemon=True)
                helper.start()
                self.helpers.append(helper)
        except RuntimeError:
            pass  # The system allows no more threads. Those that there are take all the tasks.
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        replace(&self.is_dismissed, 0, 1)
        while self.helpers:
            self.helpers.pop().join()

    def _help(self, Py_ssize_t own):
        cdef int64_t step, last_step = 0
        with nogil:
            while not load(&self.is_dismissed):
                step = load(&self.n_steps)
                if step == last_step:
                    yield_processor()
                else:
                    self.try_task(step, own)
                    self.try_others(step)
                    last_step = step

    cdef void run(self, Task task, void* data) noexcept nogil:
        """Call task(data, number) for each number below `size`, and return when all are done."""
        cdef int64_t step = load(&self.n_steps) + 1
        self.task = task
        self.data = data
        add(&self.n_steps, 1)
        task(data, 0)
        self.try_others(step)
        while load(&self.n_finished) < step * (self.size - 1):
            yield_processor()

    cdef void try_others(self, int64_t step) noexcept nogil:
        """Do the tasks that no helper has claimed."""
        cdef Py_ssize_t number
        for number in range(1, self.size):
            self.try_task(step, number)

    cdef void try_task(self, int64_t step, Py_ssize_t number) noexcept nogil:
        """Do this task of this step, unless another thread has claimed it."""
        cdef int64_t* claim = self.claims + number * CLAIM_STRIDE
        if load(claim) == step - 1 and replace(claim, step - 1, step):
            self.task(self.data, number)
            add(&self.n_finished, 1)


def run_on_threads(work, Py_ssize_t n_threads):
    """Return work(number) for each number below `n_threads`, from as many threads.

    This is for one pass over an array, by a function that releases the GIL.
    """
    if n_threads == 1:
        return [work(0)]
    cdef Team team = Team(n_threads)
    results, errors = [None] * n_threads, []
    calls = work, results, errors
    with team, nogil:
        team.run(call_python, <void*> calls)
    if errors:
        raise errors[0]
    return results


cdef void call_python(void* calls, Py_ssize_t number) noexcept nogil:
    with gil:
        work, results, errors = <tuple> calls
        try:
            results[number] = work(number)
        except BaseException as error:
            errors.append(error)
