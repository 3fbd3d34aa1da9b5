"""The correlation of a measured Gaussian variable with one that is known only by its level.

Olsson, Drasgow and Dorans (1982), "The polyserial correlation coefficient". Given the measured z
and the correlation sin(t), a threshold h of the other lies (h - z sin t) / cos t from its mean.
"""

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, cos, erfc, exp, fabs, sin, sqrt

from sklearn_graphopt.covariance._moments._latent._search cimport Search, advance, start_search

# The normal tail underflows soon after this, and its asymptotic series is right to eight digits.
cdef double FAR_TAIL = 30


def polyserial(
    const int[::1] codes,
    const double[::1] thresholds,
    const double[::1] z,
    const double[::1] weights,
    double efficiency,
):
    """Maximise the likelihood of the levels given z, for rows without gaps.

    The thresholds run from -inf to inf. `efficiency` is the information of a row at independence.
    """
    cdef Search search
    with nogil:
        search = start_search(mean_slope(0, codes, thresholds, z, weights), efficiency)
        while not search.is_done:
            advance(&search, mean_slope(search.angle, codes, thresholds, z, weights))
    return sin(search.angle)


cdef double mean_slope(
    double angle,
    const int[::1] codes,
    const double[::1] thresholds,
    const double[::1] z,
    const double[::1] weights,
) noexcept nogil:
    """The derivative of the mean log-likelihood in the angle."""
    cdef double rho = sin(angle), spread = cos(angle), slope = 0, total = 0, low, high
    cdef Py_ssize_t row
    for row in range(codes.shape[0]):
        low, high = thresholds[codes[row]], thresholds[codes[row] + 1]
        if low + high > 2 * rho * z[row]:  # mirror it into the lower tail, where erfc is exact
            slope += weights[row] * log_slope(-high, -low, -z[row], rho, spread)
        else:
            slope += weights[row] * log_slope(low, high, z[row], rho, spread)
        total += weights[row]
    return slope / total


cdef inline double log_slope(
    double low, double high, double z, double rho, double spread
) noexcept nogil:
    """The derivative of the log-probability of an interval that is mostly below the mean."""
    cdef double a = (low - rho * z) / spread, b = (high - rho * z) / spread, probability, slope
    if not (low < high and fabs(high) < INFINITY):  # a level with next to no weight, or with all
        return 0
    if b < -FAR_TAIL:
        return (2 / (b * b * b) - 1 / b - b) * (rho * high - z) / (spread * spread)
    probability = erfc(-b * M_SQRT1_2)
    slope = exp(-b * b / 2) * (rho * high - z)
    if low > -INFINITY:
        probability -= erfc(-a * M_SQRT1_2)
        slope -= exp(-a * a / 2) * (rho * low - z)
    return sqrt(2 / M_PI) * slope / (probability * spread * spread) if probability > 0 else 0
