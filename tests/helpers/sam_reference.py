"""SAM's joint likelihood in plain loops and dense matrices, sharing no code with jaxsa's models."""

import numpy as np
from scipy import stats
from scipy.special import expit


def vector_nll(residual, sd, correlation=None, heavy=0.0):
    correlation = np.eye(len(sd)) if correlation is None else correlation
    root = np.linalg.cholesky(np.outer(sd, sd) * correlation)
    z = np.linalg.solve(root, residual)
    density = (1 - heavy) * stats.norm.pdf(z) + heavy * stats.t.pdf(z, 3)
    return np.log(np.diag(root)).sum() - np.log(density).sum()


class Reference:
    """`theta` maps SAM's names to values, and `states` holds the random effects by name."""

    def __init__(self, stock, settings, theta, states):
        self.stock, self.theta, self.states = stock, theta, states
        self.conf = {key: np.array(value) for key, value in settings.items()}
        self.n = np.exp(states["log_n"][:, 0])
        self.n_years, self.n_ages = self.n.shape
        self.f_by_fleet = np.zeros((len(stock.catches), *self.n.shape))
        for i, catch in enumerate(stock.catches):
            for a, key in enumerate(self.conf["keyLogFsta"][i]):
                if key >= 0:
                    log_f = states[f"fisheries.{catch.name}.log_f"][:, self.keys_of(i).index(key)]
                    self.f_by_fleet[i, :, a] = np.exp(log_f)
        self.f, m = self.f_by_fleet.sum(axis=0), stock.natural_mortality.values
        self.z = self.f + m
        self.caught = self.n * self.f_by_fleet / self.z * (1 - np.exp(-self.z))
        lost = stock.f_before_spawning.values * self.f + stock.m_before_spawning.values * m
        mature = stock.maturity.values * stock.stock_weight.values
        self.ssb = (self.n * np.exp(-lost) * mature).sum(axis=1)

    def keys_of(self, fleet):
        return sorted(set(self.conf["keyLogFsta"][fleet].tolist()) - {-1})

    def get(self, name, key):
        return self.theta[f"{name}[{key}]"] if key >= 0 else 0.0

    def nll(self):
        fishing = sum(self.nll_f(i) for i in range(len(self.stock.catches)))
        fleets = enumerate(self.stock.fleets)
        observed = sum(self.nll_year(i, year) for i, fleet in fleets for year in fleet.years)
        return fishing + self.nll_n() + observed

    def nll_f(self, i):
        conf, keys = self.conf, self.keys_of(i)
        x = self.states[f"fisheries.{self.stock.catches[i].name}.log_f"]
        k, flag = len(keys), conf["corFlag"][i]
        if flag == 3:
            v = x.mean(axis=1)
            u = x[:, :-1] - v[:, None]
            alpha = np.array([self.get("sepFalpha", key) for key in keys])
            rho = [np.tanh(self.get("sepFlogitRho", 2 * i + j)) for j in (0, 1)]
            sd = [np.exp(self.get("sepFlogSd", 2 * i + j)) for j in (0, 1)]
            shape = stats.norm.logpdf(u[1:], rho[0] * u[:-1] + alpha[:-1], sd[0]).sum()
            level = stats.norm.logpdf(v[1:], rho[1] * v[:-1] - alpha[-1], sd[1]).sum()
            return self.n_years * np.log(k) - shape - level
        youngest = [conf["keyLogFsta"][i].tolist().index(key) for key in keys]
        sd = np.exp([self.get("logSdLogFsta", conf["keyVarF"][i, a]) for a in youngest])
        rho = np.tanh(self.get("itrans_rho", i)) if flag in (1, 2) else 0.99 * (flag == 4)
        lag = np.abs(np.arange(k)[:, None] - np.arange(k))
        correlation = rho ** (lag if flag == 2 else lag > 0)
        steps = list(np.diff(x, axis=0))
        if conf["initState"][0]:
            steps.append(x[0] - [self.get("initF", key) for key in keys])
        return sum(vector_nll(step, sd, correlation, conf["fracMixF"][i]) for step in steps)

    def log_recruits(self, y):
        code, s = (
            self.conf["stockRecruitmentModelCode"][0],
            self.ssb[max(y - self.stock.ages[0], 0)],
        )
        p0, p1, p2 = (self.theta.get(f"rec_pars[{k}]", np.nan) for k in range(3))
        last, e1, e2 = np.log(self.n[y - 1, 0]), np.exp(p1), np.exp(p2)
        if code == 3:
            return self.get("rec_pars", (self.conf["constRecBreaks"] < self.stock.years[y]).sum())
        b, c = np.exp(p0), e2**2 / 4
        return {
            0: lambda: last,
            1: lambda: p0 + np.log(s) - e1 * s,
            2: lambda: p0 + np.log(s / (1 + e1 * s)),
            61: lambda: p0 - p1 + np.log(min(s, e1)),
            62: lambda: p0 + np.tanh(p1 / 2) * (last - p0),
            63: lambda: p1 + np.log(s + np.sqrt(b**2 + c) - np.sqrt((s - b) ** 2 + c)),
            64: lambda: p0 + expit(p1) * np.log(s),
            65: lambda: p0 + (1.0001 + e1) * np.log(s),
            66: lambda: p0 + np.log(s / (1 + (s / e1) ** e2)),
            67: lambda: p0 + np.log(s / (1 + e1 * e2 * s) ** e2),
            68: lambda: p0 + e2 * np.log(s) - e1 * s,
            69: lambda: p0 + np.log(s**e2 / (1 + e1 * s**e2)),
        }[code]()

    def nll_n(self):
        conf, total = self.conf, 0.0
        sd = np.exp([self.get("logSdLogN", key) for key in conf["keyVarLogN"]])
        for y in range(0 if conf["initState"][0] else 1, self.n_years):
            for a in range(self.n_ages):
                alive = self.n[y - 1] * np.exp(-self.z[y - 1])
                stays = a == self.n_ages - 1 and conf["maxAgePlusGroup"][0]
                mean = np.log(alive[a - 1] + stays * alive[a]) if a else self.log_recruits(y)
                mean += [0, -0.5, 1][conf["logNMeanAssumption"][min(a, 1)]] * sd[a] ** 2
                residual = np.log(self.n[y, a]) - (mean if y else self.get("initN", a))
                total += vector_nll([residual], [sd[a]], heavy=conf["fracMixN"][a])
        return total

    def predicted(self, i, year, a):
        conf, fleet, y = self.conf, self.stock.fleets[i], year - self.stock.years[0]
        if i < len(self.stock.catches):
            scaled = conf["keyScaledYears"].tolist()
            key = conf["keyParScaledYA"][scaled.index(year), a] if year in scaled else -1
            return np.log(self.caught[i, y, a]) - self.get("logScale", key)
        alive = self.n[y] * np.exp(-fleet.timing * self.z[y])
        pooled = conf["maxAgePlusGroup"][i] and self.stock.ages[a] == fleet.ages[-1]
        power = np.exp(self.get("logQpow", conf["keyQpow"][i, a]))
        log_n = np.log(alive[a:].sum() if pooled else alive[a])
        return self.get("logFpar", conf["keyLogFpar"][i, a]) + power * log_n

    def nll_total(self, i, year, observed):
        conf, stock, y = self.conf, self.stock, year - self.stock.years[0]
        code, catch, fleet = conf["keyBiomassTreat"][i], stock.catches[0], stock.fleets[i]
        row = min(y, len(catch.years) - 1)
        weight = catch.catch_weight.values[row]
        if code == 4:
            weight = catch.landed_fraction.values[row] * catch.landed_weight.values[row]
        w = self.caught[0, y] * weight
        if code in (3, 4):
            sd = np.exp([self.get("logSdLogObs", key) for key in conf["keyVarObs"][0]])
            return vector_nll(observed - np.log(w.sum()), [np.linalg.norm(sd * w) / w.sum()])
        alive, f = self.n[y] * np.exp(-fleet.timing * self.z[y]), self.f[y]
        first, last = conf["fbarRange"] - stock.ages[0]
        quantity = {
            0: self.ssb[y],
            1: w.sum(),
            2: (f / f.sum() * self.n[y] * np.exp(-self.z[y] / 2) * weight).sum(),
            5: alive @ stock.stock_weight.values[y],
            6: alive.sum(),
            10: f[first : last + 1].mean(),
        }[code]
        power = np.exp(self.get("logQpow", conf["keyQpow"][i, 0])) if code in (0, 2) else 1
        mean = self.get("logFpar", conf["keyLogFpar"][i, 0]) + power * np.log(quantity)
        return vector_nll(observed - mean, [self.sd(i, year, 0, None)])

    def sd(self, i, year, a, predicted):
        conf, fleet = self.conf, self.stock.fleets[i]
        log_sd = self.get("logSdLogObs", conf["keyVarObs"][i, a])
        if fleet.weights is not None:
            column = self.stock.ages[a] - fleet.ages[0] if fleet.ages else 0
            w = fleet.weights.values[year - fleet.years[0], column]
            if not np.isnan(w):
                return np.sqrt(w) if conf["fixVarToWeight"][i] else np.exp(log_sd) / np.sqrt(w)
        if predicted is None:
            return np.exp(log_sd)
        for *slot, key in conf["keyXtraSd"].tolist():
            if slot == [i + 1, year, self.stock.ages[a]]:
                return np.exp(log_sd + self.get("logXtraSd", key))
        if (key := conf["predVarObsLink"][i, a]) >= 0:
            slope = np.exp(self.get("predVarObs", key)) - 1
            return np.sqrt(np.log(1 + np.exp(log_sd + slope * predicted)))
        return np.exp(log_sd)

    def correlation(self, i, year, columns):
        fleets, structures, k = self.stock.fleets, self.conf["obsCorStruct"], len(columns)
        if fleets[i].correlation is not None:
            return fleets[i].correlation[year - fleets[i].years[0]]
        if structures[i] == "AR":
            steps = [self.get("transfIRARdist", self.conf["keyCorObs"][i, a]) for a in columns[:-1]]
            place = np.cumsum([0, *np.exp(steps)])
            return 0.5 ** np.abs(place[:, None] - place)
        lower = np.eye(k)
        if structures[i] == "US":
            earlier = [len(fleets[j].ages) for j in range(i) if structures[j] == "US"]
            key = sum(n * (n - 1) // 2 for n in earlier)
            for row in range(k):
                for column in range(row):
                    lower[row, column], key = self.get("sigmaObsParUS", key), key + 1
        scale = np.sqrt(np.diag(lower @ lower.T))
        return lower @ lower.T / np.outer(scale, scale)

    def nll_year(self, i, year):
        conf, stock, fleet = self.conf, self.stock, self.stock.fleets[i]
        values = fleet.observations.values[year - fleet.years[0]]
        columns = [age - stock.ages[0] for age in fleet.ages or stock.ages[:1]]
        if i < len(stock.catches):
            values = values[conf["keyLogFsta"][i, columns] >= 0]
            columns = [a for a in columns if conf["keyLogFsta"][i, a] >= 0]
        observed = np.log(np.where(values > 0, values, 1))
        if not (values > 0).all():
            stand_in = self.states[f"observations.{fleet.name}.missing"][year - stock.years[0]]
            observed = np.where(values > 0, observed, stand_in)
        if fleet.ages is None:
            return self.nll_total(i, year, observed)
        mean = np.array([self.predicted(i, year, a) for a in columns])
        if conf["obsLikelihoodFlag"][i] == "LN":
            sd = [self.sd(i, year, a, m) for a, m in zip(columns, mean, strict=True)]
            correlation = self.correlation(i, year, columns)
            return vector_nll(observed - mean, sd, correlation, conf["fracMixObs"][i])
        sd = np.exp([self.get("logSdLogObs", conf["keyVarObs"][i, a]) for a in columns[:-1]])
        ratios = (observed[:-1] - observed[-1]) - (mean[:-1] - mean[-1])
        flags = conf["obsLikelihoodFlag"]
        key = sum(flags[j] == "ALN" and year in stock.fleets[j].years for j in range(i))
        total = np.log(np.exp(observed).sum() / np.exp(mean).sum())
        nll = vector_nll(ratios, sd, self.correlation(i, year, columns[:-1]), conf["fracMixObs"][i])
        return nll + vector_nll([total], [np.exp(self.get("logSdLogTotalObs", key))])
