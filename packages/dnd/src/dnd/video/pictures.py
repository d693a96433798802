"""Many pictures in little memory."""

import cv2
import numpy as np

from dnd.video.blazepose import Pyramid


class Pictures:
    """Holds them as JPEG, and unpacks one when it is asked for."""

    def __init__(self, packed: list[np.ndarray]) -> None:
        self._packed = packed

    @staticmethod
    def packed(image: np.ndarray) -> np.ndarray:
        return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 95])[1]

    def __len__(self) -> int:
        return len(self._packed)

    def __getitem__(self, index: int) -> Pyramid:
        return Pyramid(np.asarray(cv2.imdecode(self._packed[index], cv2.IMREAD_COLOR)))
