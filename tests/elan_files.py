"""ELAN files, written as ELAN writes them."""

from xml.sax.saxutils import escape

TYPES = {"ft-type": "Symbolic_Association", "parts": "Symbolic_Subdivision"}


def eaf(*tiers, media=(), origin=0):
    """A tier is its attributes and its labels: (start, end, text), or for a dependent one the texts of each parent."""
    slots, body = [], []
    for attributes, labels in tiers:
        name, parent = attributes["TIER_ID"], attributes.get("PARENT_REF")
        kind = {"LINGUISTIC_TYPE_REF": "parts" if parent else "default-lt"}
        body.append("<TIER " + " ".join(f'{key}="{value}"' for key, value in (kind | attributes).items()) + ">")
        for number, label in enumerate(labels):
            if parent:
                parts = label.split("|")
                for index, text in reversed(list(enumerate(parts))):
                    links = f'ANNOTATION_ID="{name}{number}.{index}" ANNOTATION_REF="{parent}{number}.0"'
                    links += f' PREVIOUS_ANNOTATION="{name}{number}.{index - 1}"' if index else ""
                    body.append(_annotation("REF_ANNOTATION", links, text))
            else:
                slots += [round(1000 * label[0]), round(1000 * label[1])]
                links = f'ANNOTATION_ID="{name}{number}.0" TIME_SLOT_REF1="ts{len(slots) - 1}"'
                body.append(_annotation("ALIGNABLE_ANNOTATION", f'{links} TIME_SLOT_REF2="ts{len(slots)}"', label[2]))
        body.append("</TIER>")
    return "\n".join(
        [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<ANNOTATION_DOCUMENT FORMAT="3.0" VERSION="3.0">',
            '<HEADER MEDIA_FILE="" TIME_UNITS="milliseconds">',
            *(f'<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/Field/{name}" TIME_ORIGIN="{origin}"/>' for name in media),
            "</HEADER><TIME_ORDER>",
            *(f'<TIME_SLOT TIME_SLOT_ID="ts{number}" TIME_VALUE="{time}"/>' for number, time in enumerate(slots, 1)),
            "</TIME_ORDER>",
            *body,
            *(f'<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="{name}" CONSTRAINTS="{kind}"/>' for name, kind in TYPES.items()),
            "</ANNOTATION_DOCUMENT>\n",
        ]
    )


def _annotation(tag, attributes, text):
    return f"<ANNOTATION><{tag} {attributes}><ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE></{tag}></ANNOTATION>"
