"""GDB's commands for moving, both ways, and what it shows on the way."""

from driver.gdb import HISTORY_ENDS, GdbScenario, line_of


def line(comment: str) -> str:
    return line_of("debug_tour", comment)


class DebugMotionTest(GdbScenario):
    def setUp(self) -> None:
        super().setUp()
        self.recorded = self.record([self.subject("debug_tour")]).stdout.decode()

    def test_steps(self) -> None:
        self.check((f"break {line('sums')} if index == 3", ""), ("continue", "sums"),
                   ("print sum", "= 6"), ("step", "number=3.*doubles"), ("finish", "is .1? ?.*= 6"),
                   ("next", "for .int index"), ("delete", ""), ("reverse-next", "sums"),
                   ("print sum", "= 6"), ("reverse-step", "for .int index"),
                   ("reverse-step", "Twice .number=2"), ("reverse-finish", "sums"),
                   (f"break {line('doubles')} if number == 1", ""),
                   ("reverse-continue", "number=1"),
                   ("reverse-continue", f"{HISTORY_ENDS}.*(_start|ld-linux)"))

    def test_buffered_calls(self) -> None:
        draws = [text.split()[1] for text in self.recorded.splitlines()[:5]]
        self.check((f"break {line('draws')} if count == 3", ""), ("continue", f"drew {draws[2]}"),
                   ("delete", ""), ("watch random_word", ""),
                   ("continue", f"New value = {draws[3]}.*syscall"),
                   ("x/2i $pc - 2", "syscall *\n.*cmp"), ("backtrace", f"#1 .*{line('draws')}"),
                   ("delete", ""), ("reverse-stepi", ""), ("x/i $pc", ":\tsyscall"),
                   ("print random_word", f"= {draws[2]}"), ("stepi", ""), ("stepi", ""),
                   ("info symbol $pc", r"syscall \+"), ("watch random_word", ""),
                   *(("reverse-continue", f"Old value = {draw}") for draw in reversed(draws[:4])))

    def test_signals(self) -> None:
        self.check(("continue", "received signal SIGUSR1"), (f"break {line('handles')}", ""),
                   ("continue", "handles"), ("backtrace", "<signal handler called>.*main"),
                   ("delete", ""), ("handle SIGUSR1 nostop noprint", ""),
                   (f"tbreak {line('ends')}", ""), ("continue", "ends"), ("watch handled", ""),
                   ("reverse-continue", "New value = 0.*handles"),
                   ("delete", ""),
                   ("tbreak *NoteSignal", ""), ("reverse-continue", "NoteSignal"),
                   ("reverse-stepi", ""), ("backtrace 3", "#0 (?!.*NoteSignal).*raise"))

    def test_threads(self) -> None:
        self.check(("handle SIGUSR1 nostop noprint", ""),
                   (f"break {line('works')} if index != 1", ""),
                   ("continue", '"a<b" hit'), ("print own_number", "= 7"), ("next", ""),
                   ("print own_number", "= 100"), ("continue", '"by another" hit'),
                   ("info threads", r'Thread (\d+)\.\1 "debug_tour".*\* .*"by another"'),
                   ("thread 1", ""), ("print own_number", "= 7"), ("reverse-continue", '"a<b" hit'),
                   ("info all-registers", "rax .*st0 .*mxcsr .*[xyz]mm15 "))

    def test_libraries(self) -> None:
        self.check(("handle SIGUSR1 nostop noprint", ""), ("set breakpoint pending on", ""),
                   ("break cbrt", "pending"), ("continue", "Breakpoint 1.*cbrt"),
                   ("print $xmm0.v2_double[0]", "= 27"), ("info sharedlibrary", "libc.so.*libm.so"),
                   ("print (int)errno >= 0", "= true|= 1"), ("info proc mappings", "libm.so"),
                   (f"break {line('starts')}", ""), ("reverse-continue", "starts"),
                   ("continue", "Breakpoint 1.*cbrt"))

    def test_shared_memory_goes_back_too(self) -> None:
        self.check(("handle SIGUSR1 nostop noprint", ""), (f"break {line('shares')}", ""),
                   ("continue", ""), ("watch -location *shared_word", ""),
                   ("continue", "New value = 1"),
                   ("continue", "New value = 2"), ("print *shared_word = 9", ""),
                   ("reverse-continue", "Old value = 2\nNew value = 1"), ("delete", ""),
                   ("continue", f"computed.*{HISTORY_ENDS}"), options=("--checkpoint-memory", "1"))

    def test_inside_long_computation(self) -> None:
        self.check(("handle SIGUSR1 nostop noprint", ""), (f"tbreak {line('has computed')}", ""),
                   ("continue", "has computed"), ("reverse-next", "for .turns"),
                   (f"break {line('computes')}", ""),
                   ("reverse-continue", "computes"), ("print turns", "= 29999999"),
                   ("reverse-continue", ""),
                   ("print turns", "= 29999998"), ("delete", ""), ("watch turns", ""),
                   ("reverse-continue", "New value = 29999997"), ("delete", ""),
                   ("watch -location handled", ""),
                   ("reverse-continue", "handles"))

    def test_the_child(self) -> None:
        child = self.gdb("monitor processes")[1].splitlines()[1].split()[0]
        self.check((f"break {line('is the child')}", ""), ("continue", "is the child"),
                   ("print *shared_word", "= 1"), options=("--process", child))
