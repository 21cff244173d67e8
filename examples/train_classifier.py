"""Trains a scikit-learn classifier on an archive that has a folder of images for each class.

    python examples/train_classifier.py [ARCHIVE]

Without an archive, it first packs scikit-learn's 1,797 handwritten digits as PNGs.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from sklearn.datasets import load_digits
from sklearn.neural_network import MLPClassifier

import dsarc

EPOCHS = 5


def train(archive: str | Path) -> None:
    with dsarc.open(archive) as reader:
        names = reader.names()
    held_out = set(names[::5])
    rest = [name for name in names if name not in held_out]
    model = MLPClassifier(learning_rate_init=0.003, random_state=0)
    with (
        dsarc.Loader(archive, 64, members=rest, transform=features) as training,
        dsarc.Loader(
            archive, 256, members=held_out, transform=features, classes=training.classes
        ) as testing,
    ):
        for epoch in range(1, EPOCHS + 1):
            for images, labels in training:
                model.partial_fit(images, labels, classes=range(len(training.classes)))
            right = np.concatenate([model.predict(images) == labels for images, labels in testing])
            print(f"epoch {epoch}: {right.mean():.1%} of {len(right):,} held-out images are right")


def features(image: NDArray[np.uint8]) -> NDArray[np.float32]:
    return (image.ravel() / 255 - 0.5).astype(np.float32)


def pack_digits(folder: Path) -> Path:
    digits = load_digits()
    for number, (image, digit) in enumerate(zip(digits.images, digits.target, strict=True)):
        path = folder / "digits" / str(digit) / f"{number}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray((image * 15).astype(np.uint8)).save(path)
    dsarc.pack(folder / "digits", folder / "digits.dsa", level="fast")
    return folder / "digits.dsa"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        train(sys.argv[1] if sys.argv[1:] else pack_digits(Path(scratch)))
