"""Dynare under Octave, which stays open from one file to the next."""

import json
import re
import subprocess
import threading
from pathlib import Path

#: The statements after which results are compared.
RECORDED = re.compile(
    r"\b(steady|check|resid|stoch_simul|osr|discretionary_policy|estimation"
    r"|calib_smoother|shock_decomposition|forecast|conditional_forecast|identification"
    r"|perfect_foresight_\w+|occbin_setup|occbin_solver"
    r"|model_diagnostics|model_info|evaluate_planner_objective)\b"
    r"(?:\((?:[^()]|\([^()]*\))*\))?[ \w]*;"
)
# Dynare's tolerances are tightened, so that a small difference means something.
_SETTINGS = """
options_.nograph = true; options_.nodisplay = true; options_.plot_priors = 0;
options_.riccati_tol = 1e-14; options_.solve_tolf = 1e-12; options_.solve_tolx = 1e-12;
options_.dynatol.f = 1e-11; options_.dynatol.x = 1e-11; options_.simul.steady_tolf = 1e-12;
options_.csminwel.tolerance.f = 1e-11; options_.nointeractive = true;
"""
_SECONDS = 40


class Dynare:
    """Runs files in one folder. Octave starts again if a file has hung it."""

    def __init__(self, folder):
        self.folder, self._octave, self._runs = Path(folder), None, 0

    def run(self, head, body):
        """What `record.m` prints after each command, and the error that ended the file, if any."""
        body = RECORDED.sub(lambda found: f"{found[0]}\nrecord('{found[1]}');\n", body)
        records, printed, error = [], "", "Octave has stopped."
        for line in self.printed(head, body):
            if line.startswith("@record "):
                record = json.loads(line.removeprefix("@record "))
                if values := re.findall(r"(Initial|Final) value of .*:\s*(\S+)", printed):
                    stage, value = values[-1]
                    record["objective"] = float(value) * (-1 if stage == "Final" else 1)
                records.append(record | {"printed": printed})
                printed = ""
            elif line.startswith("@end"):
                refusal = re.search(r"ERROR: .*", printed)
                error = refusal[0] if refusal else line.removeprefix("@end").strip()
            else:
                printed += line
        return records, error

    def printed(self, head, body):
        """The lines that Dynare prints for a file."""
        # Octave would keep the functions of an earlier file of the same name.
        self._runs += 1
        name = f"theirs{self._runs}"
        (self.folder / f"{name}.mod").write_text(f"{head}\n{_SETTINGS}\n{body}\n")
        return list(self._output(f"dynare {name} nolog"))

    def close(self):
        if self._octave:
            self._octave.kill()
            self._octave.wait()
        self._octave = None

    def _output(self, command):
        if self._octave is None:
            self._octave = subprocess.Popen(
                ["octave", "--no-gui", "--quiet", "--path", str(Path(__file__).parent)],
                cwd=self.folder,
                text=True,
                errors="replace",
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        watchdog = threading.Timer(_SECONDS, self._octave.kill)
        watchdog.start()
        self._octave.stdin.write(
            f"clear all; clear global; try, {command}; disp('@end'); catch failure, "
            "disp(''); disp(['@end ' strtok(failure.message, 10) ' in ' failure.stack(1).name]); "
            "end; fflush(stdout);\n"
        )
        self._octave.stdin.flush()
        try:
            for line in self._octave.stdout:
                yield line
                if line.startswith("@end"):
                    return
            self.close()
        finally:
            watchdog.cancel()
