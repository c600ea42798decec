r"""A shock identified by an external instrument (Stock and Watson 2012; Mertens and Ravn 2013).

If $z_t$ is correlated with one shock and with no other, that shock's impact is proportional to
$\mathrm{Cov}(u_t, z_t)$, where $u_t$ are the VAR's errors.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.macro.conjugate import ReducedForm
from inference.macro.design import Design
from inference.macro.restrictions import equations
from inference.macro.search import Structure, in_batches
from inference.numerics.arrays import Array


class Proxy(NamedTuple):
    """The rows of a VAR in which its instrument is known."""

    rows: Design
    instrument: Float[Array, " time"]


@jax.jit
def _rotations(proxy: Proxy, keys: Array, forms: ReducedForm) -> Float[Array, "draw variable 1"]:
    def rotation(key: Array, form: ReducedForm) -> Array:
        # The Bayesian bootstrap: instruments are mostly zero with a few large values, so a normal
        # model of the first stage would be too sure.
        weights = jax.random.exponential(key, proxy.instrument.shape)
        centred = weights * (proxy.instrument - jnp.average(proxy.instrument, weights=weights))
        impact = centred @ proxy.rows.outcomes - centred @ proxy.rows.regressors @ form.coefficients
        shock = impact @ equations(form.root)
        return (jnp.sign(impact[0]) * shock / jnp.linalg.norm(shock))[:, None]

    return jax.vmap(rotation)(jax.random.wrap_key_data(jnp.asarray(keys)), forms)


def instrumented(key: Array, forms: ReducedForm, proxy: Proxy) -> Structure:
    """Give each reduced form the instrumented shock, signed to raise the first variable."""
    keys = np.asarray(jax.random.key_data(jax.random.split(key, len(forms.root))))
    return Structure(forms, in_batches(lambda batch: _rotations(proxy, *batch), (keys, forms)))


def first_stage(coefficients: Float[Array, "regressor variable"], proxy: Proxy) -> dict[str, float]:
    """Regress the first variable's error on the instrument and a constant. The robust F is HC1."""
    errors = np.asarray(proxy.rows.outcomes - proxy.rows.regressors @ coefficients)[:, 0]
    errors, instrument = errors - errors.mean(), proxy.instrument - proxy.instrument.mean()
    count, spread = len(errors), instrument @ instrument
    slope = instrument @ errors / spread
    left = errors - slope * instrument
    return {
        "observations": count,
        "slope": float(slope),
        "f": float(slope**2 * spread * (count - 2) / (left @ left)),
        "robust_f": float((slope * spread) ** 2 * (1 - 2 / count) / (left**2 @ instrument**2)),
        "r_squared": float(1 - left @ left / (errors @ errors)),
    }
