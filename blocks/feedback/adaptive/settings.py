"""The tables of the adaptive code's recipe, which its model file keeps."""

from ....runtime import parameter
from ....runtime.parameters import Configurable, ParameterError


class AdaptiveSettings(Configurable):
    k: int = parameter("Bits in a message.", default=6, ge=2, le=8)
    width: int = parameter("Of each network's two hidden layers.", default=48, ge=1, le=1024)


class AdaptiveObjective(Configurable):
    """The channels to train on. Each word meets one of its own."""

    snr_db: list[float] = parameter("The range of the forward SNR.", default=[-3.0, 6.0])
    return_snr_db: list[float] = parameter("The range of the return SNR.", default=[5.0, 30.0])
    usual_snr_db: float = parameter(
        "Half of the words have a forward SNR near this.", default=0.0, ge=-10, le=20
    )
    mean_uses: float = parameter(
        "What a word takes at the usual SNR, which sets the default doubt.",
        default=18.0,
        ge=2,
        le=64,
    )
    wander_db: float = parameter(
        "The deviation of both SNRs as they wander within a word.", default=1.0, ge=0, le=10
    )
    answer_loss: float = parameter(
        "The share of answers lost, in one word out of eight.", default=0.05, ge=0, le=0.9
    )
    faded: float = parameter(
        "The share of words that meet fading both ways, mostly slow and Rayleigh.",
        default=0.25,
        ge=0,
        le=1,
    )
    calibration_frames: int = parameter("For each default doubt.", default=4000, ge=100)
    validation_frames: int = parameter("For choosing among candidates.", default=20_000, ge=100)

    def check_parameters(self) -> None:
        for name in ("snr_db", "return_snr_db"):
            ends = getattr(self, name)
            if len(ends) != 2 or not -10 <= ends[0] < ends[1] <= 60:
                raise ParameterError(
                    name, f"{name} should be a lowest and a highest value, from -10 to 60"
                )
