"""Speech from the eSpeak NG library that ``espeakng-loader`` ships."""

import ctypes
from pathlib import Path

import espeakng_loader
import numpy as np

from tandem.errors import TandemError

# From the library's speak_lib.h.
SYNCHRONOUS = 2
DO_NOT_EXIT = 0x8000
UTF8 = 1
RATE = 1
PITCH = 3

INT16_FULL_SCALE = 32768
Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)


class Espeak:
    """A speech synthesiser. The library has global state: use one instance, from one thread."""

    def __init__(self) -> None:
        self._data = Path(espeakng_loader.get_data_path())
        self._library = ctypes.CDLL(espeakng_loader.get_library_path())
        self.sample_rate = self._library.espeak_Initialize(SYNCHRONOUS, 0, bytes(self._data), DO_NOT_EXIT)
        if self.sample_rate <= 0:
            raise TandemError(f"{self._data}: eSpeak NG does not start. Install Tandem under a shorter path.")
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(1))
        self._chunks: list[np.ndarray] = []
        self._callback = Callback(self._collect)
        self._library.espeak_SetSynthCallback(self._callback)

    @property
    def variants(self) -> list[str]:
        """The names of the voices, each of which goes with any accent."""
        return sorted(path.name for path in (self._data / "voices" / "!v").iterdir() if path.name.isalnum())

    def say(self, text: str, voice: str, words_per_minute: int, pitch: int) -> np.ndarray:
        """Samples ``[N]`` in [-1, 1]. ``voice`` is ``accent+variant``, and ``pitch`` runs from 0 to 100."""
        if self._library.espeak_SetVoiceByName(voice.encode()):
            raise TandemError(f"{self._data}: eSpeak NG has no voice {voice}. Reinstall espeakng-loader.")
        self._library.espeak_SetParameter(RATE, words_per_minute, 0)
        self._library.espeak_SetParameter(PITCH, pitch, 0)
        self._chunks.clear()
        encoded = text.encode()
        self._library.espeak_Synth(encoded, ctypes.c_size_t(len(encoded) + 1), 0, 1, 0, UTF8, None, None)
        return np.concatenate(self._chunks).astype(np.float32) / INT16_FULL_SCALE

    def _collect(self, samples: "ctypes._Pointer[ctypes.c_short]", count: int, events: int) -> int:
        if count > 0:
            self._chunks.append(np.ctypeslib.as_array(samples, (count,)).copy())
        return 0
