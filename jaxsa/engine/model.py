"""A joint likelihood with its parameters and data."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import eval_context
from jax.typing import ArrayLike

from jaxsa.engine.compile import compiler
from jaxsa.engine.compile.kernels import Kernel, Program, call
from jaxsa.engine.compile.parallel import in_batches
from jaxsa.engine.hooks import Highlight, ModelHooks
from jaxsa.engine.laplace import traced_marginal
from jaxsa.engine.laplace.banded import banded
from jaxsa.engine.laplace.gradient_solver import GradientSolver, is_large
from jaxsa.engine.laplace.objective import ModelProgram, Objective, PriorPenalty
from jaxsa.engine.laplace.solver import Solver
from jaxsa.engine.parameters.declaration import Parameter, Values
from jaxsa.engine.parameters.expander import Expander, PriorTerm, log_prior
from jaxsa.engine.parameters.layout import Layout
from jaxsa.engine.parameters.values import by_name
from jaxsa.errors import InputError, nearest

# Takes the parameters by name, and the data.
Function = Callable[[dict[str, Array], Any], Any]


class Inputs(NamedTuple):
    """All that the objective depends on besides the free values."""

    fixed: Expander
    random: Expander
    data: Any
    random_priors: tuple[PriorTerm, ...]
    # These come last, so that the arrays before them are the same whatever the priors.
    fixed_priors: tuple[PriorTerm, ...]

    def parameters(self, theta: Array, u: Array) -> dict[str, Array]:
        """Give every parameter by name."""
        return self.fixed(theta) | self.random(u)


class Model:
    """A model of fixed and random effects, given by its joint negative log-likelihood.

    Args:
        joint_nll: A JAX function of `(p, data)` that returns one number. `p` maps each
            parameter's name to its array.
        parameters: For each name, start values or a `Parameter`.
        random: The names of the parameters to integrate out.
        data: Any pytree. Its arrays are arguments of the compiled code, so other data of the
            same shapes need no compiling. Its other leaves, such as Python numbers, are constants.
    """

    hooks_class: type[ModelHooks[Any]] = ModelHooks

    def __init__(
        self,
        joint_nll: Function,
        parameters: Mapping[str, Parameter | Values],
        random: Iterable[str] = (),
        data: Any = None,
    ) -> None:
        self.joint_nll, self._for_one_fit = joint_nll, False
        self.random = (random,) if isinstance(random, str) else tuple(random)
        self._declare(parameters, data)
        # What has been traced, shared with the copies that differ only in their arrays.
        self._traced: dict[Any, Any] = {}

    def _declare(self, parameters: Mapping[str, Parameter | Values], data: Any) -> None:
        if not jax.config.read("jax_enable_x64"):
            raise InputError('jaxsa needs float64: jax.config.update("jax_enable_x64", True).')
        self.parameters = {name: _as_parameter(name, p) for name, p in parameters.items()}
        self._refuse_unknown(self.random)
        of_fixed = {k: p for k, p in self.parameters.items() if k not in self.random}
        fixed = Layout(of_fixed, self.hooks.switchable_parameters())
        random = Layout({k: p for k, p in self.parameters.items() if k in self.random})
        self.fixed_effects, self.random_effects = fixed, random
        bounded = np.isfinite(random.lower) | np.isfinite(random.upper)
        for j in np.flatnonzero(bounded | (random.scales != "identity")).tolist():
            raise InputError(
                f"Random effect {random.name(j)} has bounds or a scale, which are for fixed "
                "effects. Remove them, and transform it (with exp, say) in the model."
            )
        for label in self.fixed_effects.labels & random.labels:
            raise InputError(f'A fixed and a random effect share the label "{label}". Rename one.')
        priors = random.prior_terms(), fixed.prior_terms()
        self._take(Inputs(fixed.expander(), random.expander(), data, *priors))

    def _take(self, inputs: Inputs) -> None:
        self.inputs, self.data = inputs, inputs.data
        self.arrays, self._rebuild = _split(inputs)

    def _refuse_unknown(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.parameters:
                raise InputError(
                    f'There is no parameter "{name}". {nearest(name, self.parameters)}'
                )

    @property
    def names(self) -> list[str]:
        """The names of the free fixed effects, in the order of `start` and `marginal_nll`."""
        return [self.fixed_effects.name(j) for j in range(self.fixed_effects.size)]

    @property
    def start(self) -> np.ndarray:
        """The start values of the free fixed effects."""
        return self.fixed_effects.start.copy()

    def by_name(self, theta: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter on its natural scale, from free values that may have leading axes."""
        arrays = self.fixed_effects.unpack(theta) | self.random_effects.unpack(u)
        return by_name(arrays, self.parameters)

    def with_parameter(self, name: str, **changes: Any) -> Self:
        """A copy with some fields of one `Parameter` changed, such as `value=0.2, fixed=True`."""
        self._refuse_unknown([name])
        old = self.parameters[name]
        new = dataclasses.replace(old, **changes)
        new = dataclasses.replace(new, value=old.broadcast(new.value, name, "value"))
        return self._copy({**self.parameters, name: new}, self.data)

    def with_data(self, data: Any) -> Self:
        """A copy with other data. If only the values in its arrays differ, nothing is compiled."""
        return self._copy(self.parameters, data)

    def _copy(self, parameters: Mapping[str, Parameter], data: Any) -> Self:
        other = object.__new__(type(self))
        vars(other).update(without_cached(self))
        if parameters is self.parameters:
            other._take(self.inputs._replace(data=data))
        else:
            other._declare(parameters, data)
        if not self.is_like(other):
            other._traced = {}
        return other

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Leave compiled code out of a pickle."""
        return without_cached(self) | {"_traced": {}, "_rebuild": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._take(self.inputs)

    def reuse_compiled(self, owner: "Model") -> None:
        """Share compiled code with earlier models like this one that were made from `owner`."""
        first = owner._traced.setdefault(self.joint_nll, self)
        if self.is_like(first):
            self._traced = first._traced

    borrow_from = reuse_compiled  # its released name

    def is_like(self, other: "Model") -> bool:
        """Say whether two models differ only in the values of arrays, and so share their code."""
        return self._form() == other._form()

    def _form(self) -> tuple[Any, ...]:
        sizes = self.fixed_effects.size, self.random_effects.size
        return self.joint_nll, sizes, _outline(self.inputs)

    @property
    def hooks(self) -> ModelHooks[Self]:
        """What this kind of model can tell the engine, beyond its likelihood."""
        return self.hooks_class(self)

    # The engine asks for the next four here, since a user's subclass may override them.

    def objections(self, theta: np.ndarray, u: np.ndarray) -> list[str]:
        """List the reasons to reject an optimum that the engine cannot see."""
        return self.hooks.rejection_reasons(theta, u)

    def highlights(self, fit: Any) -> list[Highlight]:
        """List the results to show first, each with its 95% limits."""
        return self.hooks.highlights(fit)

    def default_priors(self) -> list[str]:
        """Name the prior that MCMC assumes for each free fixed effect, if it has none.

        "" is uniform on its `scale`. "log" marks the log of a standard deviation, "atanh" and
        "twice_atanh" a correlation on those scales, and "wide" any other parameter that is to stay
        within reach of its estimate. `mcmc.default_priors` has their densities.
        """
        return self.hooks.default_priors() or [""] * self.fixed_effects.size

    @staticmethod
    def log_jacobian(p: dict[str, Array], data: Any) -> Array | float:
        """Compute what MCMC adds to the log density for priors that stand inside `joint_nll`."""
        return 0.0

    def marginal_nll(self, theta: ArrayLike, data: Any = None) -> Array:
        """The Laplace approximation to the marginal negative log-likelihood, priors included.

        It composes with `jax.grad`, `jax.hessian`, `jax.vmap` and `jax.jit`, and is NaN where the
        random effects have no mode.

        Args:
            theta: The free fixed effects, in the order of `names` and each on its `scale`.
            data: Other data with the shapes of the model's. It can be batched or differentiated.
        """
        theta = jnp.asarray(theta, dtype=float)
        if theta.shape != self.start.shape:
            raise InputError(f"`theta` has shape {theta.shape}, but needs {self.start.shape}.")
        compiler.warn_if_unsound()
        with eval_context():
            solver = self.solver.complete
        return traced_marginal.marginal_nll(solver, theta, self.arrays_with(data))

    def by_input(self, arrays: list[Any]) -> Inputs:
        """Arrange one item for each of `self.arrays` in the layout of `self.inputs`."""
        return self._rebuild(arrays)

    def arrays_with(self, data: Any, fixed: Mapping[str, Any] | None = None) -> list[Any]:
        """Give `self.arrays` with any other data and fixed values, which may be traced."""
        data = self.data if data is None else data
        if _outline(data) != _outline(self.data):
            raise InputError(
                "The data differ from the model's in layout, shape or constants. "
                "Build a new Model for them."
            )
        arrays = _split(self.inputs._replace(data=data))[0]
        self._refuse_unknown(fixed or ())
        places = self.places_of_fixed_values()
        for name, given in (fixed or {}).items():
            if name not in places:
                raise InputError(
                    f'"{name}" is estimated. First fix it: '
                    f'`model.with_parameter("{name}", fixed=True)`.'
                )
            values, shape = jnp.asarray(given, float), self.parameters[name].shape
            if values.shape not in ((), shape):
                raise InputError(f'"{name}" has shape {shape}, but was given {values.shape}.')
            index, part = places[name]
            arrays[index] = jnp.asarray(arrays[index]).at[part].set(values.ravel())
        return arrays

    def places_of_fixed_values(self) -> dict[str, tuple[int, slice]]:
        """Say which of `self.arrays` has each fixed effect's known values, and where."""
        expander: Any = self.by_input(list(range(len(self.arrays)))).fixed
        rows_used = dict.fromkeys(expander.tables, 0)
        places = {}
        for piece in expander.pieces:
            if piece.known is not None:
                places[piece.name] = piece.known, slice(None)
            elif piece.name in self.fixed_effects.switchable and self.parameters[piece.name].fixed:
                row = rows_used[piece.scale]
                places[piece.name] = expander.tables[piece.scale].known, slice(row, row + 1)
            if piece.size:
                rows_used[piece.scale] += piece.size
        return places

    def evaluate(
        self,
        function: Callable[..., Any] | ModelProgram,
        theta: np.ndarray,
        u: np.ndarray,
        *more: Any,
    ) -> Any:
        """Compute `function(p, data, *more)` at some free values, by quickly compiled code."""
        program = function if isinstance(function, ModelProgram) else self.trace(function, *more)
        return jax.tree.map(np.array, self._quick_call(program, theta, u, *more)())

    def compile_ahead(self, function: Function) -> None:
        """Begin to compile a function in the background, for `evaluate` to call later."""
        self._quick_call(self.trace_once(function), self.start, self.random_effects.start)

    def _quick_call(
        self, program: ModelProgram, theta: np.ndarray, u: np.ndarray, *more: Any
    ) -> Callable[[], Any]:
        """Begin to compile a program, and return the call that waits for it and runs it."""
        arguments = program.padded(theta), u, program.used(self.arrays), *more
        return partial(Kernel(call, (program,), *arguments, quick=True), *arguments)

    def evaluate_many(
        self,
        function: Callable[..., Any] | ModelProgram,
        theta: np.ndarray,
        u: np.ndarray,
        *more: Any,
        shared: tuple[Any, ...] = (),
    ) -> Any:
        """Evaluate a function for each row of `theta`, `u` and `more`, with `shared` last."""
        rows, firsts = (theta, u, *more), (*(x[0] for x in more), *shared)
        program = function if isinstance(function, ModelProgram) else self.trace(function, *firsts)
        size = int(np.clip(2 ** np.floor(np.log2(5e4 / (program.width + 1))), 1, 256))

        def arguments(index: np.ndarray) -> Any:
            return self.arrays, shared, *(x[index] for x in rows)

        example = arguments(np.zeros(size, dtype=int))
        kernel = Kernel(_call_for_each, (program,), *example, quick=len(theta) < 5000)
        return in_batches(lambda index: kernel(*arguments(index)), len(theta), size)

    def trace_once(self, function: Callable[..., Any], *more: Any, key: Any = None) -> ModelProgram:
        """Trace a function and remember it. It may depend on its arguments and `key` alone."""
        key = function if key is None else key
        if key not in self._traced:
            self._traced[key] = self.trace(function, *more)
        return self._traced[key]

    def trace(
        self, function: Callable[..., Any], *more: Any, with_priors: bool = False
    ) -> ModelProgram:
        """Turn `function(p, data, *more)` into a program of `(theta, u, arrays, *more)`.

        Args:
            with_priors: The function is a joint nll, and the priors are to be added to it.
        """
        if with_priors:
            return self._with_priors(self._trace(function, (), is_nll=True))
        return self._trace(function, more, is_nll=False)

    def _trace(self, function: Callable[..., Any], more: tuple, is_nll: bool) -> ModelProgram:
        """Trace a function without the priors on the fixed effects."""
        without_priors = self.inputs._replace(fixed_priors=())
        arrays, rebuild = _split(without_priors)

        def of_free_values(theta: Array, u: Array, arrays: list[Array], *more: Array) -> Any:
            inputs = rebuild(arrays)
            p = inputs.parameters(theta, u)
            result = function(dict(p), inputs.data, *more)
            result = jax.tree.map(lambda x: jnp.asarray(x, float), result)
            if not is_nll:
                return result
            if getattr(result, "shape", None) != ():
                raise InputError(
                    "`joint_nll` must return one number, but returned "
                    f"{jax.tree.map(jnp.shape, result)} (as shapes). Sum its terms."
                )
            return result - log_prior(inputs.random_priors, p)

        theta = np.zeros(self.fixed_effects.capacity)
        recipe = Model._trace, function, is_nll, _outline(without_priors)
        example = theta, self.random_effects.start, arrays, *more
        return ModelProgram(of_free_values, *example, recipe=recipe)

    def _with_priors(self, likelihood: ModelProgram) -> ModelProgram:
        """Add the priors on the fixed effects to a program of the likelihood."""
        if not self.inputs.fixed_priors:
            return likelihood
        rebuild = self._rebuild

        def joint(theta: Array, u: Array, arrays: list[Array]) -> Array:
            inputs = rebuild(arrays)
            of_priors = log_prior(inputs.fixed_priors, inputs.fixed(theta))
            return likelihood(theta, u, arrays) - of_priors

        example = likelihood.padded(self.start), self.random_effects.start, self.arrays
        priors = _outline((self.inputs.fixed, self.inputs.fixed_priors))
        recipe = Model._with_priors, likelihood.fingerprint, priors
        return ModelProgram(joint, *example, recipe=recipe if likelihood.portable else joint)

    def _prior_penalty(self) -> PriorPenalty | None:
        if not self.inputs.fixed_priors:
            return None
        declared = self.inputs.fixed, self.inputs.fixed_priors
        arrays, rebuild = _split(declared)

        def penalty(theta: Array, arrays: list[Array]) -> Array:
            fixed, priors = rebuild(arrays)
            return -jnp.asarray(log_prior(priors, fixed(theta)))

        recipe = Model._prior_penalty, _outline(declared)
        program = Program(penalty, self.start, arrays, recipe=recipe)
        n_of_expander = len(_split(self.inputs.fixed)[0])
        positions = [*range(n_of_expander), *range(n_of_expander - len(arrays), 0)]
        return PriorPenalty(program, positions, self.arrays, self.start)

    @cached_property
    def solver(self) -> Solver:
        """The compiled Laplace approximation, built on first use."""
        inputs = self.arrays, self.fixed_effects, self.random_effects
        if "solver" in self._traced:
            return self._traced["solver"].with_inputs(*inputs)
        likelihood = self._trace(self.joint_nll, (), is_nll=True)
        trace_sum = partial(self._with_priors, likelihood)
        objective = Objective(likelihood, self._prior_penalty(), trace_sum)
        if is_large(likelihood, *inputs[1:]):
            solver = GradientSolver(objective, *inputs)
        else:
            solver = Solver(objective, *inputs, self.hooks.known_pattern())
            solver = banded(solver) if self.hooks.has_fading_effects else solver
        self._traced["solver"] = solver
        if self._for_one_fit:
            solver.compile_for_one_fit()
        return solver

    def compile_for_one_fit(self) -> None:
        """Compile this model and its copies with no more optimisation than a single fit repays.

        A small model then compiles several times faster, and runs about half as fast.
        """
        self._for_one_fit = True
        self.solver.compile_for_one_fit()


def without_cached(record: Any) -> dict[str, Any]:
    """Give an object's attributes, but for those of a `cached_property`."""
    return {
        name: value
        for name, value in vars(record).items()
        if not isinstance(getattr(type(record), name, None), cached_property)
    }


def _call_for_each(program: Callable[..., Any], arrays: Any, shared: Any, *rows: Any) -> Any:
    return jax.vmap(lambda theta, u, *more: program(theta, u, arrays, *more, *shared))(*rows)


def _as_parameter(name: str, given: Parameter | Values) -> Parameter:
    parameter = given if isinstance(given, Parameter) else Parameter(given)
    try:
        return dataclasses.replace(parameter, value=np.array(parameter.value, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            f'Parameter "{name}" is a {type(parameter.value).__name__}. Give a number or an array.'
        ) from None


def _as_array(leaf: Any) -> Any:
    """The leaf as a numeric array, with floats in double precision; None if it is no array."""
    if not isinstance(leaf, jax.Array):
        if not hasattr(leaf, "dtype") or np.asarray(leaf).dtype.kind not in "biuf":
            return None
        leaf = np.array(leaf)
    return leaf.astype(float) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf


def _split(tree: Any) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """A pytree's arrays, and a function that rebuilds it around others."""
    leaves, definition = jax.tree.flatten(tree)
    arrays = [_as_array(leaf) for leaf in leaves]

    def rebuild(others: list[Any]) -> Any:
        supply = iter(others)
        pairs = zip(leaves, arrays, strict=True)
        return definition.unflatten(leaf if a is None else next(supply) for leaf, a in pairs)

    return [array for array in arrays if array is not None], rebuild


def _outline(tree: Any) -> Any:
    """What compiled code takes as given about a pytree: all but the values in its arrays."""
    leaves, definition = jax.tree.flatten(tree)
    pairs = [(leaf, _as_array(leaf)) for leaf in leaves]
    return definition, [leaf if a is None else (a.shape, a.dtype) for leaf, a in pairs]
