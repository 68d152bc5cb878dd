"""Wind within the hour: spectra, their analysis, and series that follow them. Arrays in, arrays out."""

from vkpipeline.models.turbulence.enhancement import enhance as enhance
