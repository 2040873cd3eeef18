"""Data, a recording or spectra as observations: values, their noise, and their calibration.

Recorded and simulated traces are both filtered by a working pulse: Ricker's for a broad band and a
Gaussian for a narrow one, within what the record and the grid allow. Noise is measured above the
signal's band, and before the first breaks where there is room. Within `order / 2` cells of a source
no grid models the direct wave, so that is left out.

Gauss-Newton's matrix needs waves from the receivers too. Where those are dense, about five in a
wavelength stand in for all, or three where the start is right round them. Sources beyond forty are
thinned to 0.45 wavelengths apart. Receivers at over 1,000 places, as of a navigated streamer, are
interpolated to shared ones within a quarter of a wavelength.

Moment tensors and a fibre's channels stand in only for those that read the same strain, within 2 %,
so a fibre costs more where it bends. A gauge's direct wave is left out as far as the gauge reaches.

For a ROM, each stage fits the wavelet and the gains in the present medium, on the onsets of the
strongest traces, and divides them out of what is left unexplained. Its data are the stations'
simulated ones plus that. Missing pairs follow by reciprocity where they can. Missing short offsets
are moved out from longer ones at the same midpoint, and the rest come from the medium.

A given pulse is compared with the direct waves nearest to the sources, whose travel times may be a
quarter to twice the start's. Fewer than four near traces can show only its convention. In a narrow
band a convention looks like a delay, which only short offsets tell from the medium's.

Spectra that have a `background` get each frequency's factor from its pairs that face each other
across the target. Frequencies that the grid cannot carry are left out, with a note.

FWI fits the traces where they were recorded, and each counts alike unless it holds little but
noise. The wavelet and the gains are solved for inside the misfit, and `settings["calibration"]`
lists the gains by rising x. Weights, mutes and bands act on recorded and simulated traces alike.

Spectra, plane waves, and arrays that lie wholly outside the grid are fitted frequency by frequency.

The geometry allows a ROM if at least six sources stand at most 1.25 wavelengths apart, with
receivers at their places for half the pairs.

Where the geometry allows a ROM, a broad band still gets FWI alone if the start is wrong at the
sensors, or if the ROM needs a floor above 0.01 in the first half of the record, as missing short
offsets can cause. `objective="rom"` needs spectra, or a fifth of the pairs of sources. `Data` with
receivers of their own get FWI, unless they mix their sources.
"""
