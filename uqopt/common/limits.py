"""The magnitudes at which numbers are cut off, so that no arithmetic on them overflows.

The largest float is about 1.8e308, and the smallest at full precision 2.2e-308.
"""

# A sum of many squares of it is finite. A larger output is a simulator's stand-in for failure.
LARGEST = 1e150
# Its square is not 0: the floor of a length, a spread or a step size.
SMALLEST = 1e-150
# A product of three is finite: the cap on a score or a step size that is yet to be multiplied.
HUGE = 1e100
# No scaled coordinate or step size gets beyond this, or below its reciprocal, in a sound search.
FARTHEST = 1e120
# The floor of a divisor, such as a squared length, that may be exactly 0.
TINY = 1e-300
