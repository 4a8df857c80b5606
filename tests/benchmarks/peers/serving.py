"""What the Python peers share: a request as JSON on each line of input, and "answer <JSON>" in reply."""

import json
import sys
import time


def best_time(call, repeats):
    """The least time of `call` and its last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def serve(*works):
    by_name = {work.__name__: work for work in works}
    for line in sys.stdin:
        request = json.loads(line)
        answer = by_name[request.pop("work")](**request)
        # The prefix tells an answer from the banners that libraries print.
        print("\nanswer", json.dumps(answer), flush=True)
