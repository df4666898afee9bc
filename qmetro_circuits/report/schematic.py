"""A schematic of a run's circuit, drawn from its saved plan without Qiskit."""

from typing import TYPE_CHECKING

from qmetro_circuits.protocol.plan import Setting
from qmetro_circuits.report import canvas
from qmetro_circuits.report.comparison import Run, open_run
from qmetro_circuits.report.style import BLUE, GREY, VERMILION
from qmetro_circuits.report.words import find_units
from qmetro_circuits.text import format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (9.0, 2.1)
_PROBE, _ANCILLA = 1.0, 0.0
_UNKNOWNS = {"idle": "wait τ", "gate": "the gate"}


def circuit(run: Run, ax: "Axes | None" = None) -> "Axes":
    """Draw the longest circuit of the last round. `result.circuits()` has its real gates.

    Args:
        run: A `Result` or its folder.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> ax = qm.plot.circuit(result)
    """
    result = open_run(run)
    with canvas.draw_on(ax, SIZE) as ax:
        if not result.rounds:
            return canvas.show_nothing(ax)
        plan, pen = result.rounds[-1].plan, _Pen(ax)
        pen.box("H")
        pen.link()
        pen.caption("Bell pair")
        if plan.twirled:
            pen.box("R")
            pen.caption("twirl")
        longest = max(plan.settings, key=lambda setting: setting.time)
        _draw_evolution(pen, longest, result.unknown.kind, find_units([result]).time)
        pen.box("R′")
        pen.caption("basis")
        pen.link()
        pen.box("H")
        pen.meters()
        pen.caption("Bell measurement")
        qubits = result.origin.qubits or (None, None)
        for wire, name, qubit in zip((_PROBE, _ANCILLA), ("probe", "ancilla"), qubits, strict=True):
            ax.plot([0, pen.x - 1.0], [wire, wire], color="black", lw=0.9, zorder=0)
            place = f"\nqubit {qubit}" if isinstance(qubit, int) else ""
            ax.text(-0.15, wire, f"{name} |0⟩{place}", ha="right", va="center", size=9)
        ax.set(xlim=(-1.8, pen.x), ylim=(-1.15, 1.75), aspect="equal")
        ax.set_axis_off()
    return ax


def _draw_evolution(pen: "_Pen", setting: Setting, kind: str, unit: str) -> None:
    time = format_number(setting.time, unit, 3)
    if not setting.slices:
        pen.box("exp(−i(β − c)·σ t)", 2.9, BLUE)
        pen.caption(f"evolution, t = {time}")
        return
    pen.x += 0.2
    start = pen.x - 0.2
    pen.box(_UNKNOWNS.get(kind, "exp(−iβ·σ τ)"), 2.1, BLUE)
    if setting.slices > 1 and kind != "lab":
        pen.draw_box("±X", pen.x + 0.65, _ANCILLA, 0.8, "black")
    pen.box("undo, control" if kind == "gate" else "exp(+ic·σ τ)", 2.1, VERMILION)
    right = pen.x - 0.1
    xs, ys = [start, right, right, start, start], [-0.55, -0.55, 1.55, 1.55, -0.55]
    pen.ax.plot(xs, ys, "--", color=GREY, lw=0.8)
    pen.x += 0.2
    slices = f"× {setting.slices:,}"
    if kind != "gate":
        slices += f" slices of τ = {format_number(setting.time / setting.slices, unit, 3)}"
    pen.caption(f"{slices}, t = {time}")


class _Pen:
    """Draws from left to right."""

    def __init__(self, ax: "Axes") -> None:
        self.ax, self.x, self._captioned = ax, 0.3, 0.3

    def draw_box(self, text: str, left: float, wire: float, width: float, colour: str) -> None:
        from matplotlib.patches import Rectangle

        corner = (left, wire - 0.35)
        self.ax.add_patch(Rectangle(corner, width, 0.7, facecolor="white", edgecolor=colour))
        self.ax.text(left + width / 2, wire, text, ha="center", va="center", size=9, color=colour)

    def box(self, text: str, width: float = 0.7, colour: str = "black") -> None:
        self.draw_box(text, self.x, _PROBE, width, colour)
        self.x += width + 0.3

    def link(self) -> None:
        from matplotlib.patches import Circle

        x = self.x + 0.2
        self.ax.plot([x, x], [_PROBE, _ANCILLA - 0.2], color="black", lw=0.9)
        self.ax.add_patch(Circle((x, _PROBE), 0.08, color="black"))
        self.ax.add_patch(Circle((x, _ANCILLA), 0.2, fill=False, lw=0.9))
        self.x += 0.7

    def meters(self) -> None:
        from matplotlib.patches import Arc

        x = self.x + 0.35
        for wire in (_PROBE, _ANCILLA):
            self.draw_box("", self.x, wire, 0.7, "black")
            self.ax.add_patch(Arc((x, wire - 0.14), 0.48, 0.48, theta2=180, lw=0.9))
            self.ax.plot([x, x + 0.2], [wire - 0.14, wire + 0.2], color="black", lw=0.9)
        self.x += 1.0

    def caption(self, text: str) -> None:
        """Name what was drawn since the last caption."""
        middle = (self._captioned + self.x - 0.3) / 2
        self.ax.text(middle, -0.9, text, ha="center", va="center", size=8.5, color=GREY)
        self._captioned = self.x
