"""One task's calls of users' functions, and what becomes of a call that goes wrong."""

import socket
from collections.abc import Mapping

from jstl.data.histories import Histories
from jstl.errors import InputError, RunError
from jstl.study.analyses.analysis import Analysis
from jstl.study.analyses.own_estimates import Variables, failure
from jstl.study.config.functions import Code
from jstl.study.cube.chunks import Chunk
from jstl.study.cube.permit import Permit
from jstl.study.running.call_notes import Call, clear_slow_call, post_out_of_memory, post_slow_call
from jstl.study.running.function_host import Fault
from jstl.study.running.function_process import FunctionProcess, end_reused_process, reused_process

_SLOW_SECONDS = 20  # a shorter call is never reported as slow
_SLOW_FACTOR = 10  # a call is slow once it takes this many times as long as expected
_POST_SECONDS = 5


class FunctionCalls:
    def __init__(
        self,
        permit: Permit,
        chunk: Chunk,
        analyses: Mapping[str, Analysis],
        sources: tuple[Code, ...],
    ) -> None:
        self.permit, self.chunk, self.sources = permit, chunk, sources
        self.analyses = list(analyses.items())
        self.out_of_memory: dict[tuple[int, int], Call] = {}  # by place in the chunk

    def call(self, row: int, replicate: int, number: int, data: Histories) -> Variables:
        """Analysis `number` of one replicate, in this row of the chunk's scenarios."""
        name, analysis = self.analyses[number]
        assert analysis.function
        call = Call(self.chunk.scenarios.start + row, replicate, name, analysis.data)
        if all(source.function != analysis.function for source in self.sources):
            return failure("the config leaves this analysis out, and its module is gone")
        process, answer = self._attempt(call, analysis, data)
        # Try once more, because the cause may have been an earlier call or an outside signal, and
        # not these data.
        if isinstance(answer, Fault) and (answer.out_of_memory or process.crashed):
            end_reused_process()
            process, answer = self._attempt(call, analysis, data)
        if not isinstance(answer, Fault):
            return answer

        place = process.place(analysis.function, answer.frames)
        if answer.out_of_memory:  # this says nothing about the data, so it is not recorded
            column = replicate - self.chunk.replicates.start
            self.out_of_memory[row, column] = call._replace(detail=f"{answer.message} ({place})")
            return {}
        return failure(answer.message, place)

    def finish(self) -> list[tuple[int, int]]:
        """Report the replicates that are left undone, and return their places in the chunk."""
        if self.sources:
            clear_slow_call(self.permit, self.chunk.key)  # a worker that died may have left one
            post_out_of_memory(self.permit, self.chunk.key, list(self.out_of_memory.values()))
        return list(self.out_of_memory)

    def _attempt(
        self, call: Call, analysis: Analysis, data: Histories
    ) -> tuple[FunctionProcess, Variables | Fault]:
        try:
            process = reused_process(self.sources)
        except InputError as error:
            host = socket.gethostname()
            raise RunError(f"a worker on {host} cannot load a function: {error}") from None
        expected = max(analysis.seconds, process.longest_call)
        next_post = slow = max(_SLOW_SECONDS, _SLOW_FACTOR * expected)

        def post_if_slow(seconds: float) -> None:
            nonlocal next_post
            if seconds >= next_post:
                next_post = seconds + _POST_SECONDS
                detail = f"has run for {seconds:,.0f} s, where {expected:.3g} s was expected"
                post_slow_call(self.permit, self.chunk.key, call._replace(detail=detail))

        assert analysis.function
        answer = process.call(
            analysis.function, data, analysis.estimates, analysis.timeout, post_if_slow
        )
        if next_post > slow:
            clear_slow_call(self.permit, self.chunk.key)
        return process, answer
