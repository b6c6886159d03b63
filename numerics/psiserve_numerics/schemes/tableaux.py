"""Embedded Runge–Kutta tableaux for the integrating factor. A new one needs only an entry."""

import math
from dataclasses import dataclass
from itertools import zip_longest

Row = tuple[float, ...]


@dataclass(frozen=True)
class Estimate:
    """The weights of an embedded solution of lower order."""

    order: int
    weights: Row


@dataclass(frozen=True)
class Tableau:
    """An explicit scheme, with `a` from its second row on.

    The slope at the new solution, which opens the next step, counts as one more stage: an
    estimate may give it a weight.
    """

    source: str
    order: int
    c: Row
    a: tuple[Row, ...]
    b: Row
    # Together they give an error that falls as the step to the power `order`.
    estimates: tuple[Estimate, ...]

    def __post_init__(self) -> None:
        rows = [*zip(self.a, self.c[1:], strict=True), (self.b, 1)]
        rows += [(estimate.weights, 1) for estimate in self.estimates]
        if any(abs(math.fsum(row) - total) > 2e-14 for row, total in rows):
            raise ValueError(f"a row of the tableau of {self.source} has the wrong sum")

    @property
    def goes_back(self) -> bool:
        """Whether a stage lies earlier in time than one that it uses."""
        return list(self.c) != sorted(self.c)

    @property
    def error_weights(self) -> list[Row]:
        return [
            tuple(b - e for b, e in zip_longest(self.b, estimate.weights, fillvalue=0.0))
            for estimate in self.estimates
        ]

    @property
    def slots(self) -> list[int]:
        """Where each slope is kept, reusing what no later row reads. The first is never reused."""
        stages, slots = [*self.a, self.b], [0]
        for stage in range(1, len(stages) + 1):
            later = [*stages[stage:], *self.error_weights]
            live = {slots[j] for row in later for j in range(min(stage, len(row))) if row[j]}
            slots.append(min(set(range(1, stage + 1)) - live))
        return slots

    @property
    def fields(self) -> int:
        """The memory that a step takes: the slopes, and the field before it and after."""
        return max(self.slots) + 3


# fmt: off
TABLEAUX = {
    "dp54": Tableau(
        source="Dormand and Prince, 1980",
        order=5,
        c=(0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1),
        a=(
            (1 / 5,),
            (3 / 40, 9 / 40),
            (44 / 45, -56 / 15, 32 / 9),
            (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
            (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        ),
        b=(35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
        estimates=(
            Estimate(4, (5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100,
                         1 / 40)),
        ),
    ),
    "tsit54": Tableau(
        source="Tsitouras, 2011",
        order=5,
        c=(0, 0.161, 0.327, 0.9, 0.9800255409045097, 1),
        a=(
            (0.161,),
            (-0.008480655492356989, 0.335480655492357),
            (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
            (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
            (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
             -0.028269050394068383),
        ),
        b=(0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
           2.324710524099774),
        estimates=(
            Estimate(4, (0.09468075576583945, 0.009183565540343254, 0.4877705284247616,
                         1.234297566930479, -2.7077123499835256, 1.866628418170587,
                         0.015151515151515152)),
        ),
    ),
    "fehlberg78": Tableau(
        source="Fehlberg, 1968",
        order=8,
        c=(0, 2 / 27, 1 / 9, 1 / 6, 5 / 12, 1 / 2, 5 / 6, 1 / 6, 2 / 3, 1 / 3, 1, 0, 1),
        a=(
            (2 / 27,),
            (1 / 36, 1 / 12),
            (1 / 24, 0, 1 / 8),
            (5 / 12, 0, -25 / 16, 25 / 16),
            (1 / 20, 0, 0, 1 / 4, 1 / 5),
            (-25 / 108, 0, 0, 125 / 108, -65 / 27, 125 / 54),
            (31 / 300, 0, 0, 0, 61 / 225, -2 / 9, 13 / 900),
            (2, 0, 0, -53 / 6, 704 / 45, -107 / 9, 67 / 90, 3),
            (-91 / 108, 0, 0, 23 / 108, -976 / 135, 311 / 54, -19 / 60, 17 / 6, -1 / 12),
            (2383 / 4100, 0, 0, -341 / 164, 4496 / 1025, -301 / 82, 2133 / 4100, 45 / 82,
             45 / 164, 18 / 41),
            (3 / 205, 0, 0, 0, 0, -6 / 41, -3 / 205, -3 / 41, 3 / 41, 6 / 41, 0),
            (-1777 / 4100, 0, 0, -341 / 164, 4496 / 1025, -289 / 82, 2193 / 4100, 51 / 82,
             33 / 164, 12 / 41, 0, 1),
        ),
        b=(0, 0, 0, 0, 0, 34 / 105, 9 / 35, 9 / 35, 9 / 280, 9 / 280, 0, 41 / 840, 41 / 840),
        estimates=(
            Estimate(7, (41 / 840, 0, 0, 0, 0, 34 / 105, 9 / 35, 9 / 35, 9 / 280, 9 / 280,
                         41 / 840, 0, 0)),
        ),
    ),
    "dop853": Tableau(
        source="Hairer, Nørsett and Wanner, 1993",
        order=8,
        c=(0, 0.05260015195876773, 0.0789002279381516, 0.1183503419072274, 0.2816496580927726,
           0.3333333333333333, 0.25, 0.3076923076923077, 0.6512820512820513, 0.6,
           0.8571428571428571, 1),
        a=(
            (0.05260015195876773,),
            (0.0197250569845379, 0.0591751709536137),
            (0.02958758547680685, 0, 0.08876275643042054),
            (0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792),
            (0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242),
            (0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125),
            (0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328,
             -0.015319437748624402, 0.008273789163814023),
            (0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726,
             27.59209969944671, 20.154067550477894, -43.48988418106996),
            (0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843,
             21.230051448181193, 15.279233632882423, -33.28821096898486, -0.020331201708508627),
            (-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295,
             -8.149787010746927, -18.52006565999696, 22.739487099350505, 2.4936055526796523,
             -3.0467644718982196),
            (2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188,
             27.94888452941996, -2.8589982771350235, -8.87285693353063, 12.360567175794303,
             0.6433927460157636),
        ),
        b=(0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003,
           -5.801203960010585, 0.3111643669578199, -0.1521609496625161, 0.20136540080403034,
           0.04471061572777259),
        estimates=(
            Estimate(5, (0.04117368912237389, 0, 0, 0, 0, 5.675469339128614, 2.3872768489717506,
                         -7.465581142465571, 0.6614932157077935, -0.48634006837553356,
                         0.11944219431891463, 0.06706592359165889)),
            Estimate(3, (0.2440944881889764, 0, 0, 0, 0, 0, 0, 0, 0.7338466882816118, 0, 0,
                         0.022058823529411766)),
        ),
    ),
}
# fmt: on
