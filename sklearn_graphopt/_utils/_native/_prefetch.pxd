# prefetch(address) asks for memory to be brought into the cache before it is read. It is only a
# hint, so where the compiler has no way to give it, it does nothing.

cdef extern from * nogil:
    """
    #if defined(__GNUC__) || defined(__clang__)
    #define GO_PREFETCH(address) __builtin_prefetch(address)
    #elif defined(_MSC_VER) && (defined(_M_ARM64) || defined(_M_ARM64EC))
    #include <intrin.h>
    #define GO_PREFETCH(address) __prefetch((const void *)(address))
    #elif defined(_MSC_VER) && (defined(_M_X64) || defined(_M_IX86))
    #include <xmmintrin.h>
    #define GO_PREFETCH(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
    #else
    #define GO_PREFETCH(address) ((void)0)
    #endif
    """
    void prefetch "GO_PREFETCH" (const void* address)
