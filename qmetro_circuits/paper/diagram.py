"""A drawing of one round's circuit."""

from matplotlib.figure import Figure

from qmetro_circuits.report.style import BLUE, GREY, VERMILION

_PROBE, _ANCILLA = 1.0, 0.0


def draw_circuit() -> Figure:
    """Return the Bell pair, the probe's controlled evolution, and the rotated Bell measurement."""
    figure = Figure(figsize=(7.6, 2.0))
    ax = figure.subplots()
    ax.set(xlim=(-1.7, 11.3), ylim=(-1.15, 1.65))
    ax.set_axis_off()

    def gate(x: float, y: float, text: str, colour: str = "black") -> None:
        box = {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": colour, "lw": 1.3}
        ax.text(x, y, text, ha="center", va="center", bbox=box, size=11)

    for y, name in (_PROBE, "probe"), (_ANCILLA, "ancilla"):
        ax.plot([0, 10.5], [y, y], color="black", lw=1)
        ax.text(-0.1, y, rf"{name} $|0\rangle$", ha="right", va="center")
        gate(10.5, y, "$M_z$")
    for x in 1.8, 8.3:
        ax.plot([x, x], [_ANCILLA, _PROBE], "-o", color="black", lw=1, markevery=[1], ms=6)
        ax.plot(x, _ANCILLA, "o", ms=14, mfc="white", mec="black")
        ax.plot(x, _ANCILLA, "+", ms=14, color="black")
    gate(0.8, _PROBE, "$H$")
    gate(4.4, _PROBE, r"$\exp[-i\,(\beta - \hat\beta_{k-1})\cdot\sigma\;t_k]$", VERMILION)
    gate(7.3, _PROBE, "$R$", BLUE)
    gate(9.3, _PROBE, "$H$")
    stages = {
        "Bell pair": (0.3, 2.2),
        "field and control": (2.5, 6.4),
        "rotated Bell measurement": (6.7, 11.0),
    }
    for name, (start, end) in stages.items():
        ax.plot([start, start, end, end], [-0.55, -0.65, -0.65, -0.55], color=GREY, lw=0.8)
        ax.text((start + end) / 2, -0.75, name, ha="center", va="top", color=GREY, size=9)
    return figure
