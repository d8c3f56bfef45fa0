"""What the field's programs call each column, and which names give a program away."""

import re
from collections.abc import Collection
from typing import NamedTuple

_BUILDS = " ".join(
    name + build
    for name in ("pos", "bp", "position")
    for build in ("hg18", "hg19", "hg38", "b36", "b37", "b38", "37", "38", "grch37", "grch38")
)
# For each role, groups of names from the best down. Two names of one group are rivals.
ROLES = {
    role: [group.split() for group in groups.split("|")]
    for role, groups in {
        "id": "id | snp | rsid | markername | markerid | snpid | variantid | rsids | rs | rsnumber"
        " | marker | variant | snpname | varid | name | rowname",
        "chromosome": "chromosome chr chrom chrname chromsome hg19chr hg19chrc snpchr",
        "position": f"position pos bp basepairlocation basepair bpos chrposition {_BUILDS}"
        " | genpos ps snppos",
        "effect_allele": "effectallele ea effallele testedallele codedallele assessedallele"
        " incallele alleleeffect",
        "other_allele": "otherallele noneffectallele nea oa noneffallele noncodedallele decallele"
        " nontestedallele neffectallele | omitted | ax",
        "z": "z zscore zstat zstatistic zvalue zval | tstat torfstat zorfstat | stat t tvalue",
        "beta": "beta effect effectsize logor lnor logodds logoddsratio stdbeta"
        " | b estimate est slope effects alteffsize",
        "odds_ratio": "or oddsratio | hazardratio hr",
        "se": "logorse selogor logoddsse"
        " | se stderr standarderror stderror sebeta betase slopese stderrlogor | orse seor",
        "ci_lower": "cilower l95 or95l lower95 ci95l orlower lowerci",
        "ci_upper": "ciupper u95 or95u upper95 ci95u orupper upperci",
        "chisq": "chisq chi2 chisquare",
        "p": "p pvalue pval | pboltlmminf pwald pvalnominal | pboltlmm | plinreg",
        "log10p": "log10p neglog10p neglog10pvalue neglog10pval mlog10p minuslog10p log10pvalue"
        " log10pval nlog10p mlogp lp | logp logpvalue logpval neglogp",
        "n": "n samplesize totalsamplesize ntotal totaln ntot nsamples obsct nobs nanalyzed"
        " ncompletesamples nmiss | neff neffective effectiven",
        "n_cases": "ncase ncases nca ncas numcases cases casen nevent",
        "n_controls": "ncontrol ncontrols nctrl nctrls nco ncon numcontrols controls controln"
        " ncensor",
        "effect_allele_frequency": "effectallelefrequency | effectallelefreq | eaf | freqeffect",
        "test": "test",
        "direction": "direction",
        "strand": "strand",
    }.items()
}
TEXT_ROLES = ("id", "chromosome", "effect_allele", "other_allele", "test", "direction", "strand")

# Alleles under names that do not say which is counted, and the names of their frequencies.
FIRST = ("a1", "allele1", "al1")
SECOND = ("a2", "allele2", "al2", "a0", "allele0")
REFERENCE = ("ref", "refallele", "referenceallele", "reference")
ALTERNATE = ("alt", "altallele", "alternateallele", "alternativeallele", "alt1")
FREQUENCIES = {
    FIRST: ("a1freq", "freq1", "af1", "freqa1", "a1frq", "afallele1"),
    SECOND: ("afallele2", "a2freq", "freq2", "af2", "freqa2"),
    ALTERNATE: ("afalt", "altfreq", "altaf", "altfreqs"),
}
KNOWN = {name for groups in ROLES.values() for group in groups for name in group}.union(
    FIRST, SECOND, REFERENCE, ALTERNATE
)


def plain(name: str) -> str:
    """Spell a column's name without case or punctuation."""
    if name.lower() == "n_miss":  # GEMMA counts the absent there; PLINK's NMISS, the present
        return "nabsent"
    return re.sub(r"[\W_]", "", name.lower())


class Layout(NamedTuple):
    """A program's way with its results."""

    name: str
    marks: str  # sets of names, of which any one tells it
    statistic: str | None = None
    corrects_p: bool = False  # by Firth's test or a saddlepoint, which beta / se may not reflect


_LAYOUTS = (
    Layout(
        "SAIGE",
        "afallele2 | acallele2 | pvaluena | isspa | tstat var | tstat vart | allele2 tstat",
        "score",
        corrects_p=True,
    ),
    Layout("REGENIE", "allele0 allele1 log10p", "score", corrects_p=True),
    Layout("BOLT-LMM", "pboltlmminf | pboltlmm", "score"),
    Layout("fastGWA", "pnospa | chr snp pos a1 a2 af1 beta se p", "score", corrects_p=True),
    Layout("plink2", "obsct | errcode | a1 id tstat | a1 id zstat"),
    Layout("plink 1.9", "snp nmiss | snp fa fu"),
    Layout("GWAS-SSF", "basepairlocation effectallele"),
    Layout(
        "METAL",
        "allele1 allele2 markername | allele1 allele2 direction | allele1 allele2 freq1"
        " | allele1 allele2 effect stderr | allele1 allele2 zscore weight",
    ),
)


def find_layout(names: Collection[str]) -> Layout:
    """Tell the program from the plain names of the columns. Its name is empty if none fits."""
    for layout in _LAYOUTS:
        if any(set(marks.split()) <= set(names) for marks in layout.marks.split("|")):
            return layout
    return Layout("", "")
