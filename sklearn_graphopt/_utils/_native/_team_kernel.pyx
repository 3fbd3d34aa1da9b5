"""Threads for a kernel whose parallel steps take microseconds, too little for a lock or joblib.

The thread that calls `run` offers the tasks of a step, and works on them itself. Helpers watch for
tasks without sleeping, and claim what they can. Nobody waits for a helper that has claimed nothing,
so one that starts late, or finds no free processor, cannot block the kernel.
"""

from threading import Thread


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

    def __enter__(self):
        replace(&self.is_dismissed, 1, 0)
        try:
            for _ in range(self.size - 1):
                helper = Thread(target=self._help, daemon=True)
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

    def _help(self):
        with nogil:
            while not load(&self.is_dismissed):
                if not self.try_task():
                    yield_processor()

    cdef void run(self, Task task, void* data) noexcept nogil:
        """Call task(data, number) for each number below `size`, and return when all are done."""
        self.task = task
        self.data = data
        add(&self.n_offered, self.size)
        while load(&self.n_finished) < load(&self.n_offered):
            if not self.try_task():
                yield_processor()

    cdef bint try_task(self) noexcept nogil:
        """Claim the next task and do it. False if there is none, or another thread was first."""
        cdef int64_t ticket = load(&self.n_claimed)
        if ticket >= load(&self.n_offered) or not replace(&self.n_claimed, ticket, ticket + 1):
            return False
        self.task(self.data, ticket % self.size)
        add(&self.n_finished, 1)
        return True
