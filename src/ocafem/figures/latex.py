"""Escape a user's text, so that LaTeX sets it without any package."""

import re
import unicodedata

_TEXT = (
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': r"\texttt{\char34}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"[": "{[}", "*": "{*}"}  # the \\ that ends the row before would take them
)
_COMMANDS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta "
    "ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ≤leq ≥geq ≠neq ≈approx ≡equiv ∼sim ≃simeq ≅cong ∝propto ≪ll ≫gg "
    "∞infty ∂partial ∇nabla ∫int ∑sum ∏prod √surd ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap ∖setminus ∅emptyset ∀forall "
    "∃exists ∧wedge ∨vee ∓mp ⋅cdot ∘circ ∗ast ⊗otimes ⊥perp ‖Vert ∥parallel ⟨langle ⟩rangle →rightarrow ←leftarrow "
    "↔leftrightarrow ⇒Rightarrow ⇔Leftrightarrow ↦mapsto ↑uparrow ↓downarrow ℓell ℏhbar"
)
"""Each word is a character, followed by the name of its command."""
_MATH = (
    {word[0]: f"\\{word[1:]}" for word in _COMMANDS.split()}
    | {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
    | {"−": "-", "′": "'", "″": "''"}
)
_FORMS = {"<sub>": r"\textsubscript{%s}", "<super>": r"\textsuperscript{%s}", "<font>": "%s"}
"""How to set a variant of a plain character, by its tag in Unicode's decomposition."""


def escaped(text: str) -> str:
    """Return LaTeX source that prints the text as it is."""
    text = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-',])(?=\1)", r"\1{}", text)  # two of these would join into a dash or a quotation mark


def _character(character: str) -> str:
    if character in _MATH:
        return f"${_MATH[character]}$"
    if character.isspace() or not character.isprintable():
        return " "
    tag, _, _ = unicodedata.decomposition(character).partition(" ")
    if tag in _FORMS:
        return _FORMS[tag] % escaped(unicodedata.normalize("NFKC", character))
    return _TEXT.get(character, character)
