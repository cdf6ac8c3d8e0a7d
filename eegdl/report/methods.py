"""A paper's methods paragraph, written from the settings that ran."""

from eegdl import __version__
from eegdl.config.paradigms import under
from eegdl.config.schema import Config
from eegdl.data.settings import AVERAGE, LAPLACIAN
from eegdl.errors import counted, listing
from eegdl.evaluation.splitting.schemes import SCHEMES
from eegdl.explain.attribution.gradients import COMPLETE_METHODS, UNSIGNED_METHODS
from eegdl.models import registry
from eegdl.report.answer import p_clause, score_and_chance
from eegdl.report.page import Page
from eegdl.report.relevance import row_noun
from eegdl.results.joined import Results
from eegdl.results.paradigms import describe_paradigms
from eegdl.results.study import Study

_SCALINGS = {
    "zscore": "z-scored",
    "minmax": "scaled by minimum and maximum",
    "euclidean": "whitened by Euclidean alignment",
    "robust": "scaled by median and MAD, and clipped,",
    "centred": "centred in each trial, scaled by median and MAD, and clipped,",
}
_METHODS = {
    "deeplift": "DeepLIFT",
    "deepshap": "DeepSHAP",
    "ig": "Integrated Gradients",
    "lrp": "layer-wise relevance propagation (epsilon rule)",
    "lrp-alpha-beta": "layer-wise relevance propagation (alpha-beta rule)",
    "lime": "LIME",
}
_MODELS = {
    "powernet": "a network on the amplitudes of learned spatial and spectral filters",
    "flickernet": "a network on spatially filtered responses at the stimuli's harmonics",
    "eegnet": "EEGNet",
    "eegnet3d": "3D-EEGNet",
    "riemann": "logistic regression in the tangent space of covariance matrices",
}


def add_methods(page: Page, results: Results) -> None:
    page.section("Methods").text(methods_paragraph(results))


def methods_paragraph(results: Results) -> str:
    study = results.study
    parts = (_data(study), _preprocessing(study), _decoder(results), _evaluation(results))
    sentences = [each for part in (*parts, _explanations(results)) for each in part]
    return " ".join(
        [*sentences, f"The analysis used eegdl {__version__}, seed {study.config.seed}."]
    )


def _data(study: Study) -> list[str]:
    trials, source = study.prepared.trials, study.prepared.source
    sizes = (
        f"{name}: {len(set(trials.trial[trials.y == label]))}"
        for label, name in enumerate(trials.classes)
    )
    labelled = f" ({listing(sizes, 12)})" * bool((trials.y >= 0).any())
    what = (
        f"{len(source.feature_names)} ready-made features of "
        f"{counted(len(trials.ch_names), 'channel')}"
        if source.feature_names
        else f"{counted(len(trials.ch_names), 'channel')} at {source.sfreq:g} Hz, from "
        f"{source.tmin:g} to {round(source.tmin + source.duration, 3):g} s"
    )
    return [
        f"We analysed {len(set(trials.trial))} {'simulated ' * trials.simulated}trials{labelled} "
        f"of {counted(len(set(trials.subject)), 'subject')}, with {what}."
    ]


def _filters(study: Study) -> list[str]:
    steps = study.prepared.preprocessor
    done = []
    if steps.band or steps.notch:
        low, high, notch = steps.design.low, steps.design.high, steps.design.notch
        kind = "zero-phase FIR" if steps.filter == "fir" else "order 4 Butterworth, run both ways"
        if low and high:
            done.append(f"band-pass filtered from {low:g} to {high:g} Hz ({kind})")
        elif low or high:
            done.append(f"{'high' if low else 'low'}-pass filtered at {low or high:g} Hz ({kind})")
        if notch:
            done.append(f"notch filtered at {listing(f'{hertz:g}' for hertz in notch)} Hz")
    filtered_on = study.prepared.trials.provenance.filtered_on or steps.filters_on
    if filtered_on == "recording":
        sentence = "Each continuous recording was {} before trials were cut."
    else:
        sentence = f"Each {filtered_on} was {{}} after it was cut."
    found = [sentence.format(" and ".join(done))] if done else []
    if steps.resample and steps.resample != steps.sfreq:
        found.append(f"Signals were resampled to {steps.resample:g} Hz.")
    return found


def _preprocessing(study: Study) -> list[str]:
    steps, data, found = study.prepared.preprocessor, study.config.data, []
    if data.reject:
        found.append(f"Trials that spanned over {data.reject:g} µV before filtering were dropped.")
    found += _filters(study)
    if steps.interpolate:
        found.append(
            "Channels were screened in each trial, and any that were bad were interpolated by "
            "spherical splines."
        )
    if steps.reference:
        kind = steps.reference[0].casefold() if len(steps.reference) == 1 else ""
        named = {AVERAGE: "the common average", LAPLACIAN: "the surface Laplacian"}
        mean = "the mean of " * (len(steps.reference) > 1) + listing(steps.reference, 99)
        found.append(f"Signals were re-referenced to {named.get(kind, mean)}.")
    if steps.baseline:
        start, stop = (
            f"the trial's {end}" if edge is None else f"{edge:g} s"
            for edge, end in zip(steps.baseline, ("start", "end"), strict=True)
        )
        found.append(f"The mean from {start} to {stop} was subtracted as a baseline.")
    if steps.window is not None:
        stride = steps.stride or steps.window
        found.append(f"Trials were cut into windows of {steps.window:g} s, every {stride:g} s.")
    if data.reject_filtered:
        rows = "Trials" if steps.window is None else "Windows"
        found.append(f"{rows} that then spanned over {data.reject_filtered:g} µV were dropped.")
    if data.eyes:
        how = "ICA" if data.eyes == "ica" else "regression on the EOG"
        found.append(f"Eye activity was removed by {how}, fitted on training trials only.")
    return found


def _decoder(results: Results) -> list[str]:
    study, config = results.study, results.config
    found = describe_paradigms(results.paradigms, study.config)
    found += ["The settings that follow are those of the first case."] * (len(found) > 1)
    norm, name = config.norm, str(config.model.name)
    if config.features.kind != "raw":
        found.append(f"The decoder read {config.features.kind} features.")
    if norm.scope != "none":
        whose = {"train": "the training trials", "trial": "each trial itself"}
        statistics = whose.get(norm.scope, f"each {norm.scope}")
        how = _SCALINGS[str(norm.method)] + ", overall and then band by band," * norm.aligns_bands
        found.append(f"Inputs were {how} with the statistics of {statistics}.")
    tuned = set(config.tune.space)
    found.append(f"The decoder was {_model(config)}.")
    if config.split.scheme not in SCHEMES:
        return [*found, "It came from an existing checkpoint, and was not trained further."]
    if config.transfer.checkpoint:
        layers = "its output layer was" if config.transfer.layers == "head" else "all layers were"
        found.append(f"It started from a pretrained checkpoint, and {layers} trained.")
    if registry.lookup(name).kind != "estimator":
        found += _training(config, study)
    if config.model.paradigm == "both":
        second = under(config, "evoked")
        found.append(f"Its logits were averaged with those of {_model(second)}, on whole trials.")
        found += _training(second, study)
    if config.balance.method != "none":
        how = config.balance.method.replace("weights", "class weights")
        found.append(f"Classes were balanced by {how}, on the training side only.")
    if tuned:
        found.append(
            f"In each fold, a {config.tune.sampler} search of up to {config.tune.trials} trials on "
            f"inner folds of the training side chose {listing(config.tune.space, 99)}, in place "
            "of any value given here."
        )
    return found


def _model(config: Config) -> str:
    name, tuned = str(config.model.name), config.tune.space
    args = [f"{k} = {v}" for k, v in config.model.args.items() if f"model.args.{k}" not in tuned]
    return f"{_MODELS.get(name, name)}{f' ({listing(args)})' * bool(args)}"


def _training(config: Config, study: Study) -> list[str]:
    model, optim, epochs = config.model, config.optim, config.trainer.get("max_epochs")
    limits = [f"{epochs} epochs"] * (epochs not in (None, -1))
    limits += [f"{config.trainer.get('max_steps')} steps"] * ("max_steps" in config.trainer)
    length = " or ".join(limits) or "an unlimited number of epochs"
    optimiser = {"adamw": "AdamW", "adam": "Adam", "sgd": "SGD"}[optim.name]
    found = [
        f"It was trained for {'up to ' * bool(optim.patience or len(limits) > 1)}"
        f"{length} with {optimiser} (learning rate {optim.lr:g}, {optim.schedule} "
        f"schedule, weight decay {optim.weight_decay:g}, batches of up to {optim.batch_size})."
    ]
    if optim.patience:
        found.append(
            f"Training stopped after {optim.patience} epochs without a lower validation loss."
        )
    if used := [f"{name} {size:g}" for name, size in (optim.augment or {}).items() if size]:
        found.append(f"Training trials were augmented ({listing(used)}).")
    if model.crop and model.crop < study.prepared.trials.duration:
        found.append(
            f"It was trained on random crops of {model.crop:g} s, and a prediction averaged "
            f"{counted(model.crops or 1, 'evenly spaced crop')}."
        )
    if (model.ensemble or 1) > 1:
        found.append(f"{model.ensemble} networks from different seeds were averaged.")
    return found


def _evaluation(results: Results) -> list[str]:
    study, metrics = results.study, results.metrics
    if not results.subjects:
        return ["No score was computed, since there were no labelled held-out trials."]
    found = []
    if (scheme := study.config.split.scheme) in SCHEMES:
        folds = counted(len(results.finished), "fold")
        found.append(f"It was evaluated in {folds}: {SCHEMES[scheme].description}.")
    found.append(metrics["design"])
    if results.failures:
        found.append(f"{counted(len(results.failures), 'further fold')} failed.")
    if results.uses_unlabelled_test_data:
        found.append("Normalisation used unlabelled trials of the test side.")
    if outliers := study.config.split.outliers:
        found.append(f"The {counted(outliers, 'most divergent subject')} only ever trained.")
    name, score, chance = score_and_chance(metrics)
    result = f"The {name} was {score:.3f}{' (LEAKY)' * metrics['leaky']}, against {chance:.3f}"
    if metrics["p_value"] is None:
        reason = metrics["p_value_test"].removeprefix("none, ")
        return [*found, f"{result} by chance. It was not tested, {reason}."]
    test = f"{p_clause(metrics['p_value'])}, {metrics['p_value_test']}"
    return [*found, f"{result} by chance ({test})."]


def _explanations(results: Results) -> list[str]:
    metrics, settings, found = results.metrics, results.study.config.explain, results.findings
    if found is None or not (method := metrics["leading_method"]):
        return []
    name = _METHODS.get(method, method)
    if method in COMPLETE_METHODS and method != "deepshap":
        name += f" against a {settings.baseline} baseline"
    rows = row_noun(results)
    label = "true" if (results.rows.y >= 0).all() else "predicted"
    measure = f"relevance for the {label} class"
    measure = "sensitivity" if method in UNSIGNED_METHODS else measure
    measure = "fall in accuracy" if method == "permutation" else measure
    sentences = [
        f"We explained {metrics['n_explained']} {'test ' * results.scored}{rows} with {name}, by "
        f"{listing(found.units)}. A part's importance was its mean {measure}, with the classes "
        "weighed alike."
    ]
    if found.axes.is_signal and "time" in found.units:
        crops = " and by the weight that cropping gives them" * bool(results.config.model.crop)
        sentences.append(f"Segments of {settings.segment:g} s were scaled by their length{crops}.")
        sentences += ["Times count from the start of a window."] * bool(results.rows.offset.any())
    unit, is_picked = metrics["independent_unit"], settings.trials == "correct" and label == "true"
    sentences.append(
        f"On {metrics['n_graded']} {'correctly classified ' * is_picked}"
        f"{rows}, parts were replaced by {settings.replacement} in order of relevance, and the "
        "area over the perturbation curve was tested against that of random orders (one-sided "
        f"paired t-test, one value a {unit})."
    )
    if results.scored and method not in UNSIGNED_METHODS:
        sentences.append(
            "Where the decoder beat chance and that test passed, a part was called reliable if its "
            "importance exceeded zero and the mean of the other parts (one-sided t-tests, one "
            f"value a {unit}, Bonferroni-corrected at 0.05), the latter by at least 10%. "
            "Importance describes what the decoder uses, not where activity arises."
        )
    return sentences
