"""Independent references: plain NumPy and IPOPT on raw losses, sharing no code with the product."""

import itertools
from dataclasses import dataclass

import numpy as np
import polars as pl

NOISE_DBM = -174 + 10 * np.log10(180e3) + 5
ALPHAS = (0.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
K = np.log(10) / 10
RS_POWER_DBM = 15


@dataclass
class Tiny:
    """`loss[e][u, c]` is the whole-dB loss from UE u of cell e to cell c; infinite where it is not heard."""

    loss: list
    utilisation: np.ndarray

    @classmethod
    def random(cls, seed, cells=3, ues=3, heard=0.7, busy=False):
        rng, loss = np.random.default_rng(seed), []
        for cell in range(cells):
            own = rng.integers(85, 125, (ues, 1))
            matrix = np.where(rng.random((ues, cells)) < heard, own + rng.integers(0, 20, (ues, cells)), np.inf)
            matrix[:, cell] = own[:, 0]
            loss.append(matrix)
        return cls(loss, np.ones(cells) if busy else rng.uniform(0.3, 1, cells).round(2))

    def __len__(self):
        return len(self.loss)

    def cells(self, **columns):
        names = [f"C{cell}" for cell in range(len(self))]
        return pl.DataFrame(
            {"cell_id": names, "rs_power_dbm": RS_POWER_DBM, "prb_utilisation": self.utilisation} | columns
        )

    def reports(self):
        rows = []
        for cell, matrix in enumerate(self.loss):
            for losses in matrix:
                row = {"serving_cell": f"C{cell}", "serving_rsrp_dbm": RS_POWER_DBM - losses[cell]}
                heard = (other for other in np.flatnonzero(np.isfinite(losses)) if other != cell)
                for slot, other in enumerate(heard, 1):
                    row |= {f"n{slot}_cell": f"C{other}", f"n{slot}_rsrp_dbm": RS_POWER_DBM - losses[other]}
                rows.append(row)
        return pl.DataFrame(rows, infer_schema_length=None)

    def outcomes(self, victim):
        """Every choice of one UE or silence in each other cell: its probability and (cell, own loss, cross loss)."""
        choices = []
        for cell in set(range(len(self))) - {victim}:
            heard = [row for row in self.loss[cell] if np.isfinite(row[victim])]
            each = self.utilisation[cell] / len(self.loss[cell])
            choices.append([(each, [(cell, row[cell], row[victim])]) for row in heard] + [(1 - each * len(heard), [])])
        for picks in itertools.product(*choices):
            yield np.prod([chance for chance, _ in picks]), [ue for _, ues in picks for ue in ues]

    def iot_db(self, p0_dbm, alpha, pmax_dbm=20):
        def level(ues):
            return sum(
                10 ** ((min(pmax_dbm, p0_dbm[e] + alpha[e] * own) - cross - NOISE_DBM) / 10) for e, own, cross in ues
            )

        return np.array(
            [sum(p * 10 * np.log10(1 + level(ues)) for p, ues in self.outcomes(c)) for c in range(len(self))]
        )

    def log_rates(self, p0_dbm, alpha, pmax_dbm=20):
        """Each cell's mean of ln log2(1 + SINR)."""
        iot_db, means = self.iot_db(p0_dbm, alpha, pmax_dbm), []
        for c, matrix in enumerate(self.loss):
            sinr_db = np.minimum(pmax_dbm, p0_dbm[c] + alpha[c] * matrix[:, c]) - matrix[:, c] - NOISE_DBM - iot_db[c]
            means.append(np.log(np.log2(1 + 10 ** (sinr_db / 10))).mean())
        return np.array(means)

    def enumerated_iot(self, casadi, p0, alpha, victim):
        def level(ues):
            return sum(casadi.exp(K * (p0[e] + alpha[e] * own - cross - NOISE_DBM)) for e, own, cross in ues)

        return sum(p * casadi.log(1 + level(ues)) for p, ues in self.outcomes(victim)) / K

    def log_normal_iot(self, casadi, p0, alpha, victim):
        total = 1
        for cell in set(range(len(self))) - {victim}:
            pair = self.loss[cell][np.isfinite(self.loss[cell][:, victim])][:, [cell, victim]]
            if len(pair):
                (own, cross), c = pair.mean(axis=0), np.cov(pair.T, bias=True) if len(pair) > 1 else np.zeros((2, 2))
                mean = p0[cell] + alpha[cell] * own - cross - NOISE_DBM
                variance = alpha[cell] ** 2 * c[0, 0] - 2 * alpha[cell] * c[0, 1] + c[1, 1]
                occupancy = self.utilisation[cell] * len(pair) / len(self.loss[cell])
                total += occupancy * casadi.exp(K * mean + K * K * variance / 2)
        return casadi.log(total) / K

    def ipopt(self, iot, limit_db=18, min_sinr_db=-100):
        """The paper's problem with hard constraints in every bin. Returns the optimum and the objective."""
        import casadi

        p0, alpha = casadi.SX.sym("p0", len(self)), casadi.SX.sym("alpha", len(self))
        objective, limits = 0, []
        for c, matrix in enumerate(self.loss):
            iot_db = iot(casadi, p0, alpha, c)
            limits.append(iot_db - limit_db)
            for loss in matrix[:, c]:
                sinr_db = p0[c] + (alpha[c] - 1) * loss - NOISE_DBM - iot_db
                objective += casadi.log(casadi.log1p(casadi.exp(K * sinr_db)) / np.log(2)) / sum(map(len, self.loss))
                limits += [p0[c] + alpha[c] * loss - 20, min_sinr_db - sinr_db]
        x, n = casadi.vertcat(p0, alpha), len(self)
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
        solver = casadi.nlpsol("oracle", "ipopt", {"x": x, "f": -objective, "g": casadi.vertcat(*limits)}, options)
        found = solver(x0=[-100] * n + [0.8] * n, lbx=[-126] * n + [0] * n, ubx=[24] * n + [1] * n, ubg=0)
        assert solver.stats()["success"]
        function = casadi.Function("objective", [p0, alpha], [objective])
        return -float(found["f"]), lambda p0_dbm, alpha: float(function(p0_dbm, alpha))


def settings_of(table):
    return table["p0_dbm"].to_numpy().astype(float), table["alpha"].to_numpy()


def assert_valid(plan):
    assert plan.table["p0_dbm"].dtype == pl.Int64
    assert plan.table["p0_dbm"].is_between(-126, 24).all()
    assert set(plan.table["alpha"]) <= set(ALPHAS)
    assert plan.table["iot_db"].is_finite().all()
