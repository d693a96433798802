"""Files with random damage, and the caps on time and memory within which a reader must answer."""

import signal
import tracemalloc

from hypothesis import strategies as st

from dnd_data.errors import InputError

CPU_SECONDS, MEMORY_BYTES = 5.0, 2**27
_LONGEST_BYTES = 2**15


class _OutOfTime(BaseException):
    """No `except Exception` of a reader's can turn it into a refusal."""


@st.composite
def mutated(draw, data, junk, header_length=100):
    """`data` after up to three edits, each as often in the header as after it."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, header_length) | st.integers(0, len(data)))
        stop = start + draw(st.sampled_from([0, 1, 2, 7, 60, 900, len(data)]))
        donor = draw(st.integers(0, len(data)))
        piece = draw(st.sampled_from(junk) | st.binary(max_size=2) | st.just(data[donor : donor + stop - start]))
        times = min(draw(st.sampled_from([1, 1, 1, 1, 2, 100, 3000])), _LONGEST_BYTES // max(len(piece), 1) or 1)
        data = data[:start] + piece * times + data[stop:]
    return data


def result_within_caps(read):
    """What `read()` gives, or None if it refuses in one line. Time is the processor's, whatever its load."""

    def stop(*_):
        raise _OutOfTime

    earlier = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
    tracemalloc.start()
    try:
        result = read()
    except InputError as refusal:
        assert "\n" not in str(refusal) and len(str(refusal)) < 2000
        result = None
    except _OutOfTime:
        raise AssertionError(f"no answer within {CPU_SECONDS} s") from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < MEMORY_BYTES
    return result
