"""[studies]: named studies such as [studies.storage.NAME]. The commands validate their options here too."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from vkpipeline.settings.section import CapText, ColumnNames, Hour, Section, ZoneName


def _divides_the_hour(step_s: float) -> float:
    step_ms = round(1000 * step_s)
    if abs(step_ms - 1000 * step_s) > 1e-6 or 3_600_000 % step_ms:
        raise ValueError(f"{step_s:g} s does not divide the hour. Choose a step such as 0.1, 1, 3, 5 or 10")
    return step_s


Step = Annotated[float, Field(ge=0.05, le=60), AfterValidator(_divides_the_hour)]
Preset = Literal["default", "published"]
# A name becomes part of its report's file name.
NAME_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"
Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]


class Study(Section):
    """The settings that all studies share: the wind's source (file or turbine), period, place and heights.

    Error messages put setting names in backticks, so that the commands can replace them with their options.
    """

    file: str | None = Field(None, description="A wind series, a DWD file or a reanalysis.")
    columns: ColumnNames | None = Field(None, description="What the file's titles stand for: NAME=TITLE,...")
    timezone: ZoneName | None = Field(None, description="The zone of the file's times, if it states none.")
    turbine: str | None = Field(None, description="A turbine of this home, in place of a file.")
    start: Hour | None = Field(None, description="First hour, UTC. A turbine needs it.")
    end: Hour | None = Field(None, description="End, exclusive, UTC. A turbine needs it.")
    latitude: float | None = Field(
        None,
        ge=-90,
        le=90,
        description="The file's place: sets the shear, and picks the point of a reanalysis.",
    )
    longitude: float | None = Field(
        None,
        ge=-180,
        le=360,
        description="The file's place: sets the shear, and picks the point of a reanalysis.",
    )
    height_m: float | None = Field(None, ge=1, le=500, description="Of the file. Default: its own, or 10.")
    hub_height_m: float | None = Field(None, ge=1, le=500, description="Carry the file's wind up to here.")
    rotor_diameter_m: float | None = Field(None, ge=1, le=400, description="The rotor, with a file.")
    shear: float | None = Field(
        None,
        ge=0,
        le=1,
        description="A fixed exponent between heights. Default: hourly if the place is known, else 0.143.",
    )
    seed: int = Field(0, ge=0, lt=2**32, description="The same seed gives the same turbulence.")

    @property
    def needs_home(self) -> bool:
        """True if the study is of a home's turbines, and not of a file."""
        return self.file is None

    def _refuse_with(self, key: str, *others: str) -> None:
        for other in others:
            if getattr(self, other, None) is not None:
                raise ValueError(f"`{other}` does not go with {key}. Leave one of them out")

    @model_validator(mode="after")
    def _one_wind(self) -> Self:
        of_home = [f"`{key}`" for key in ("turbine", "group") if getattr(self, key, None) is not None]
        if len(of_home) + (self.file is not None) != 1:
            choices = "`turbine` or `group`" if hasattr(self, "group") else "`turbine`"
            raise ValueError(f"Give either `file`, or {choices} with `start` and `end`")
        if of_home:
            if not (self.start and self.end):
                raise ValueError(f"{of_home[0]} needs a period. Give `start` and `end`")
            sizes = ("height_m", "hub_height_m", "rotor_diameter_m", "rated_kw")
            self._refuse_with(of_home[0], "latitude", "longitude", *sizes)
        if self.start and self.end and self.end <= self.start:
            raise ValueError("`end` must be after `start`; it is exclusive")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("`latitude` and `longitude` go together. Give both")
        return self


class ProfileStudy(Study):
    """The settings of a study that simulates second-scale turbulent wind."""

    step_s: Step = Field(5.0, description="Time step in seconds; it divides the hour.")
    spectrum: Literal["kaimal", "von-karman"] = Field("kaimal", description="The turbulence's spectrum.")
    turbulence_class: Literal["A+", "A", "B", "C"] | None = Field(
        None, description="An IEC class, in place of the gusts."
    )
    preset: Preset = Field("default", description="published: the paper's intensity, with no fitted gusts.")


class PlantStudy(Study):
    """The settings shared by the studies that simulate a turbine's power."""

    rated_kw: float | None = Field(None, ge=1, le=1e9, description="With a file of wind. Default: 3,000.")


class StorageStudy(PlantStudy):
    """Settings for a turbine with a battery, which serves a load, limits ramps or keeps a cap."""

    rated_kw: float | None = Field(
        None, ge=1, le=1e9, description="With a file. Default: 3,000, or a power series' highest value."
    )
    group: str | None = Field(None, description="A group of this home's turbines, in place of a file.")
    cap: CapText | None = Field(
        None, description="A cap on the feed-in, as 70% or in MW, in place of a load."
    )
    step_s: Step = Field(5.0, description="Time step in seconds; it divides the hour.")
    generator_type: Literal[3, 4] = Field(4, description="3: doubly fed; 4: full converter.")
    load_kw: float | None = Field(None, ge=0, le=1e6, description="Default: 80 % of the mean output.")
    load_file: str | None = Field(None, description="A load of time and load_kw, in place of a constant.")
    ramp_kw_min: float | None = Field(None, gt=0, le=1e6, description="A ramp limit, in place of a load.")
    battery_kwh: float | None = Field(None, ge=0, le=1e9, description="Default: half an hour of the rating.")
    battery_kw: float | None = Field(None, ge=0, le=1e9, description="Default: half the rating.")
    round_trip: float = Field(0.9, ge=0.1, le=1, description="The share of a charge that comes back.")

    @model_validator(mode="after")
    def _one_duty(self) -> Self:
        if sum(duty is not None for duty in (self.load_kw, self.load_file, self.ramp_kw_min, self.cap)) > 1:
            raise ValueError(
                "`load_kw`, `load_file`, `ramp_kw_min` and `cap` are alternatives. Give one of them"
            )
        return self


class HydrogenStudy(PlantStudy):
    """The settings of a study of a turbine that feeds an electrolyser."""

    stack_kw: float | None = Field(None, ge=0.1, le=1e6, description="Default: half the turbine's rating.")
    minimum_load: float | None = Field(None, ge=0.05, le=1, description="Share of its rating. Default: 0.1.")
    preset: Preset = Field("default", description="published: the paper's 100 kW turbine and stack.")
    forecast: bool = Field(False, description="Also run on a network's forecasts of the last 15 %.")

    @model_validator(mode="after")
    def _fixed_by_preset(self) -> Self:
        if self.preset == "published":
            self._refuse_with(
                "`preset` published", "rated_kw", "rotor_diameter_m", "stack_kw", "minimum_load"
            )
        return self


KINDS: dict[str, type[Study]] = {"profile": ProfileStudy, "storage": StorageStudy, "hydrogen": HydrogenStudy}


class StudySettings(Section):
    """The [studies] section of vkpipeline.toml: the user's named simulations, by kind.

    `profile` simulates turbulent wind, `storage` a turbine with a battery, and `hydrogen` a turbine with an
    electrolyser.
    """

    profile: dict[Name, ProfileStudy] = Field({}, description="The studies of the asset profile_study.")
    storage: dict[Name, StorageStudy] = Field({}, description="The studies of the asset storage_study.")
    hydrogen: dict[Name, HydrogenStudy] = Field({}, description="The studies of the asset hydrogen_study.")
