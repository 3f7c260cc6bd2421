"""The PyTorch losses, against finite differences and closed forms."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import qotkit

torch = pytest.importorskip("torch")

from qotkit.torch import loss, loss_cost  # noqa: E402

penalties = pytest.mark.parametrize(("penalty", "eps"), [("chi2", 0.05), ("l2", 1.0)])


def leaves(*shapes, dtype=torch.float64):
    rng = np.random.default_rng(0)
    return [torch.tensor(rng.random(shape), dtype=dtype, requires_grad=True) for shape in shapes]


@penalties
@pytest.mark.parametrize("tail", [(), (2,)])
def test_loss_passes_gradcheck(penalty, eps, tail):
    def value(x, y, s, t, mass, scale):
        a, b = (1 + mass) * s.softmax(0), (1 + mass) * t.softmax(0)
        return loss(x, y, eps * scale, a=a, b=b, penalty=penalty, tol=1e-12)

    assert torch.autograd.gradcheck(value, leaves((5, *tail), (4, *tail), 5, 4, (), ()))


@penalties
def test_loss_cost_passes_gradcheck(penalty, eps):
    forbidden = torch.zeros(5, 4, dtype=torch.float64)
    forbidden[0, 1] = torch.inf

    def value(cost, s, t, scale):
        a, b = s / s.sum(), t.softmax(0)
        return loss_cost(cost + forbidden, eps * scale, a=a, b=b, penalty=penalty, tol=1e-12)

    assert torch.autograd.gradcheck(value, leaves((5, 4), 5, 4, ()))


def test_one_pair_has_the_closed_form_scaled_by_the_incoming_gradient():
    x = torch.tensor([[1.0, 2.0]], requires_grad=True)
    value = loss(x, [[4, 6]], 0.5)
    (-3 * value).backward()
    assert value.item() == pytest.approx(25 / 2 + 0.5 / 2)
    torch.testing.assert_close(x.grad, torch.tensor([[9.0, 12.0]]))


def test_both_losses_agree_through_a_cost_built_by_pytorch():
    x, y = leaves((30, 3), (20, 3))
    direct, built = loss(x, y, 0.01), loss_cost((x[:, None] - y).square().sum(2) / 2, 0.01)
    torch.testing.assert_close(direct, built)
    torch.testing.assert_close(*(torch.autograd.grad(v, (x, y)) for v in (direct, built)))


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
def test_dtype_and_device_are_kept(dtype):
    x, cost = leaves((5, 2), (5, 4), dtype=dtype)
    eps = torch.tensor(0.1, dtype=torch.float64)
    for leaf, value in (x, loss(x, np.eye(2), eps)), (cost, loss_cost(cost, eps)):
        value.backward()
        assert (value.shape, value.dtype, value.device) == ((), dtype, leaf.device)
        assert (leaf.grad.shape, leaf.grad.dtype) == (leaf.shape, dtype)


def test_input_without_a_floating_tensor_gives_a_constant():
    value = loss(torch.tensor([0]), qotkit.Measure([3]), 1.0)
    assert (value.item(), value.dtype, value.requires_grad) == (5.0, torch.float64, False)


def test_backward_twice_accumulates():
    (cost,) = leaves((5, 4))
    value = loss_cost(cost, 0.1)
    value.backward(retain_graph=True)
    value.backward()
    torch.testing.assert_close(cost.grad.sum(1), torch.full((5,), 2 / 5, dtype=torch.float64))


def test_cost_function_gives_gradients_in_weights_only():
    x, y, s = leaves((5, 2), (4, 2), 5)
    with pytest.raises(ValueError, match="loss_cost"):
        loss(x, y, 0.1, cost=cdist)
    assert torch.autograd.gradcheck(
        lambda s: loss(x.detach(), y.detach(), 0.1, a=s.softmax(0), cost=cdist, tol=1e-12), s
    )


def test_second_derivative_is_refused_and_not_zero():
    x, y = leaves((5, 2), (4, 2))
    (first,) = torch.autograd.grad(loss(x, y, 0.1) + x.square().sum(), x, create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivatives"):
        first.sum().backward()


def test_cost_changed_in_place_before_backward_is_noticed():
    cost = 2 * leaves((5, 4))[0]
    value = loss_cost(cost, 0.1)
    cost += 1
    with pytest.raises(RuntimeError, match="inplace"):
        value.backward()


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="cost must be a dense tensor"):
        loss_cost(torch.eye(3).to_sparse(), 0.1)
    with pytest.raises(ValueError, match=r"x\[1\] is NaN"):
        loss(torch.tensor([0, torch.nan]), torch.zeros(2), 0.1)


def test_unconverged_solve_warns():
    with pytest.warns(qotkit.ConvergenceWarning):
        loss(*leaves((30, 2), (20, 2)), 1e-3, max_iter=1)
