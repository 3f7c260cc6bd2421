"""Move labels from one sample of handwritten digits to another. Writes digit_labels.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import shift
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

import qotkit

# By E. Alpaydin and C. Kaynak, from the UCI repository, as shipped in scikit-learn.
images, labels = load_digits(return_X_y=True)
known, new = np.array_split(np.random.default_rng(0).permutation(len(images)), 2)
x, x_labels = images[known], labels[known]

faded = 0.3 * images[new] + np.tile(np.linspace(0, 11, 8), 8)
moved = shift(images[new].reshape(-1, 8, 8), (0, 0, 1), order=0).reshape(-1, 64)
low = new[labels[new] < 5]
samples = {
    "alike": (images[new], labels[new]),
    "faded, unevenly lit": (faded, labels[new]),
    "moved by a pixel": (moved, labels[new]),
    "only 0 to 4": (images[low], labels[low]),
}

accuracy = {"qotkit": {}, "5 nearest neighbours": {}}
for name, (y, truth) in samples.items():
    solution = qotkit.solve(x, y, neighbors=5)
    # Each new digit takes the label that sends it the most mass.
    votes = solution.inverse_transport(values=np.eye(10)[x_labels])
    accuracy["qotkit"][name] = np.mean(votes.argmax(axis=1) == truth)
    accuracy["5 nearest neighbours"][name] = KNeighborsClassifier().fit(x, x_labels).score(y, truth)
    print(f"{name:<20}", *(f"{method}: {row[name]:.1%} " for method, row in accuracy.items()))

figure = Figure(figsize=(7.5, 3.4), layout="constrained")
axes = figure.subplot_mosaic([list(samples), 4 * ["bars"]], height_ratios=[1, 4])
for name, (y, _) in samples.items():
    axes[name].imshow(np.hstack(y[:3].reshape(3, 8, 8)), cmap="gray_r", vmin=0, vmax=16)
    axes[name].set_axis_off()
ax = axes["bars"]
for offset, (method, row) in zip((-0.2, 0.2), accuracy.items(), strict=True):
    bars = ax.bar(np.arange(4) + offset, list(row.values()), 0.4, label=method)
    ax.bar_label(bars, fmt="{:.1%}")
ax.set(xticks=range(4), xticklabels=samples, ylabel="labelled correctly", ylim=(0, 1.12))
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig("digit_labels.png")
