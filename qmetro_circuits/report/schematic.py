"""A schematic of a run's circuit, drawn from its saved plan without Qiskit."""

from typing import TYPE_CHECKING

from qmetro_circuits.protocol.plan import Setting
from qmetro_circuits.report import canvas
from qmetro_circuits.report.canvas import Colours, Labels, Series
from qmetro_circuits.report.comparison import Runs, list_cases
from qmetro_circuits.report.style import GREY
from qmetro_circuits.text import count, format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

#: The width and height of one circuit, in the units of its drawing. A gate is 0.8 across.
WIDTH, HEIGHT = 12.6, 4.7
#: A figure for one circuit, in inches.
SIZE = (5.2, 5.2 * HEIGHT / WIDTH)
_PROBE, _ANCILLA = 1.2, 0.0


def circuit(
    run: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Draw the longest circuit of each run's last round. `result.circuits()` has its real gates.

    If a gate has circuits with gaps after each pulse, it is the longest of those, which define β.
    U is the unknown, C the control, R the twirl or a Ramsey circuit's start, and R′ the basis.
    The arguments are those of `error`, with `run` as its subject.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> "probe" in [text.get_text() for text in qm.plot.circuit(result).texts]
    True
    """
    cases = list_cases(run)
    with canvas.draw_on(ax, (SIZE[0], SIZE[1] * len(cases))) as ax:
        series = canvas.list_series(ax, cases, label, color)
        if not (series := [s for s in series if s.run.rounds and not s.run.rounds[0].dataset]):
            return canvas.show_nothing(ax, "No adaptive round has finished.")
        for row, one in enumerate(series):
            _draw_run(Pen(ax, -HEIGHT * row, len(series)), one)
    return ax


def _draw_run(pen: "Pen", one: Series) -> None:
    plan = one.run.rounds[-1].plan
    # The longest circuit of the kind that has most of the shots, and for a gate an isolated one.
    is_alone = 2 * sum(s.shots for s in plan.settings if s.axis) > plan.shots
    setting = max(
        plan.settings, key=lambda s: (s.gap * s.time > 0, bool(s.axis) == is_alone, s.time)
    )
    pen.write(pen.left, 2.5, one.label.lstrip("_"), ha="left")
    if setting.axis:
        pen.box("R")
        pen.caption("")
    else:
        pen.prepare()
        if plan.twirled:
            pen.box("R")
    _draw_evolution(pen, setting, one)
    pen.box("R′")
    if setting.axis:
        pen.box("M")
        pen.caption(f"Ramsey,\nabout {'xyz'[setting.axis - 1]}")
    else:
        pen.measure()
    pen.finish(one.run.origin.qubits)


def _draw_evolution(pen: "Pen", setting: Setting, one: Series) -> None:
    unknown = one.run.unknown
    time = format_number(setting.time, unknown.units.time, 3)
    if not setting.slices:
        pen.box("U(β − c, t)", 3.0, one.color)
        pen.caption(f"t = {time}")
        return
    start = pen.x - 0.05
    pen.x += 0.15
    pen.box("wait" if unknown.waits else "gate" if unknown.gate_uses else "U(β)", 1.3, one.color)
    if setting.slices > 1 and unknown.has_circuits and not setting.axis:
        pen.draw_box("±X", pen.x, _ANCILLA, 1.3, "black")
    pen.box("C, echo" if setting.echo else "C", 1.9 if setting.echo else 1.3)
    xs, ys = [start, pen.x, pen.x, start, start], [-0.6, -0.6, 1.8, 1.8, -0.6]
    pen.line(xs, ys, ls="--", color=GREY)
    pen.x += 0.25
    length = f"{format_number(setting.gap, 's', 3)} gaps" if setting.gap else f"t = {time}"
    pen.caption(f"× {count(setting.slices, 'slice')},\n{length}")


class Pen:
    """Draws a pair's circuit from left to right, at the height `y` on axes that hold `rows`."""

    left = -1.9

    def __init__(self, ax: "Axes", y: float = 0, rows: int = 1) -> None:
        self.ax, self.y, self.x, self._captioned = ax, y, 0.2, 0.2
        ax.set(xlim=(self.left, self.left + WIDTH), ylim=(2.8 - rows * HEIGHT, 2.8), aspect="equal")
        ax.set_axis_off()
        # The letters have to fit their boxes, whatever the size of the figure.
        canvas.lay_out(ax)
        ax.apply_aspect()
        self._size = 0.42 * 72 / ax.figure.dpi * ax.get_window_extent().width / WIDTH

    def write(self, x: float, y: float, text: str, ha: str = "center", va: str = "center") -> None:
        """Write on the drawing."""
        self.ax.text(x, self.y + y, text, ha=ha, va=va, size=self._size, in_layout=False)

    def line(self, xs: list[float], ys: list[float], ls: str = "-", color: str = "black") -> None:
        """Draw a line behind the gates."""
        self.ax.plot(xs, [self.y + y for y in ys], ls=ls, color=color, lw=0.8, marker="", zorder=0)

    def draw_box(
        self, text: str, left: float, wire: float, width: float, colour: "ColorType"
    ) -> None:
        """Draw a gate at a given place."""
        from matplotlib.patches import Rectangle

        corner = (left, self.y + wire - 0.4)
        self.ax.add_patch(Rectangle(corner, width, 0.8, facecolor="white", edgecolor=colour))
        self.write(left + width / 2, wire, text)

    def box(self, text: str, width: float = 0.8, colour: "ColorType" = "black") -> None:
        """Draw the probe's next gate."""
        self.draw_box(text, self.x, _PROBE, width, colour)
        self.x += width + 0.2

    def prepare(self) -> None:
        """Draw the preparation of a Bell pair."""
        self.box("H")
        self._link()
        self.caption("Bell\npair")

    def measure(self) -> None:
        """Draw a Bell measurement."""
        self._link()
        self.box("H")
        for wire in _PROBE, _ANCILLA:
            self.draw_box("M", self.x, wire, 0.8, "black")
        self.x += 1
        self.caption("Bell\nmeasurement")

    def finish(self, qubits: tuple[int, int] | None = None) -> None:
        """Draw the wires and their names."""
        for index, (wire, name) in enumerate(((_PROBE, "probe"), (_ANCILLA, "ancilla"))):
            self.line([0, self.x - 0.5], [wire, wire])
            self.write(-0.1, wire, name + (f"\nq{qubits[index]}" if qubits else ""), ha="right")

    def caption(self, text: str) -> None:
        """Name what was drawn since the last caption."""
        self.write((self._captioned + self.x - 0.2) / 2, -0.8, text, va="top")
        self._captioned = self.x

    def _link(self) -> None:
        from matplotlib.patches import Circle

        x = self.x + 0.25
        self.line([x, x], [_PROBE, _ANCILLA - 0.22])
        self.ax.add_patch(Circle((x, self.y + _PROBE), 0.09, color="black"))
        self.ax.add_patch(Circle((x, self.y + _ANCILLA), 0.22, fill=False, ec="black", lw=0.8))
        self.x += 0.7
