# Converts the Markdown of man to roff, in POSIX awk so that installing needs no further tool.
#
#   # name(1)                 the title
#   ## SECTION, ### Subsection
#   - `--flag` *VALUE*: text  a tagged paragraph: code and italics, then a colon
#   - text, 1. text           list items; an indented paragraph continues one
#   ```                       a block that is printed as it is
#   `code`, *italic*, **bold**, [text](link)
#
# A table, a quotation, a nested list or a deeper heading is an error.

function fail(message) {
    printf "%s:%d: %s\n", FILENAME, FNR, message > "/dev/stderr"
    failed = 1
    exit 1
}

# Escapes text for roff. In `literal` text, hyphens and quotes must survive copying from a terminal.
function escape(text, literal,    out, i, c) {
    out = ""
    for (i = 1; i <= length(text); i++) {
        c = substr(text, i, 1)
        if (c == "\\") c = "\\e"
        else if (c == "'") c = "\\(aq"
        else if (c == "-" && literal) c = "\\-"
        out = out c
    }
    return out
}

function styled(font, text) {
    return "\\f" font escape(text, 1) "\\fR"
}

function inline(text,    out, span) {
    out = ""
    while (match(text, /`[^`]+`|\*\*[^*]+\*\*|\*[^* ][^*]*\*|\[[^]]+\]\([^)]+\)/)) {
        out = out escape(substr(text, 1, RSTART - 1), 0)
        span = substr(text, RSTART, RLENGTH)
        text = substr(text, RSTART + RLENGTH)
        if (span ~ /^\[[^]]+\([1-8]\)\]/)
            out = out styled("B", substr(span, 2, index(span, "(") - 2)) substr(span, index(span, "("), 3)
        else if (span ~ /^\[/) out = out inline(substr(span, 2, index(span, "](") - 2))
        else if (span ~ /^\*\*/) out = out styled("B", substr(span, 3, length(span) - 4))
        else out = out styled(span ~ /^(\*|`\/)/ ? "I" : "B", substr(span, 2, length(span) - 2))
    }
    if (text ~ /`/) fail("a backquote is not closed; keep a code span on one line")
    return out escape(text, 0)
}

# Prints a line of text, which roff must not take for a request.
function put(line) {
    print (line ~ /^\./ ? "\\&" : "") line
}

# Prints running text in lines that mandoc's style check accepts.
function fill(text,    words, count, i, line) {
    count = split(inline(text), words, " ")
    line = words[1]
    for (i = 2; i <= count; i++) {
        if (length(line words[i]) < 76 && line !~ /[.?]$/) line = line " " words[i]
        else { put(line); line = words[i] }
    }
    put(line)
    state = "text"
}

function paragraph(request) {
    if (state != "heading") print request
}

BEGIN { state = "heading"; section = ""; failed = 0 }

state == "block" && /^```/ { print ".EE"; print ".RE"; state = "blank"; next }
state == "block" { put(escape($0, 1)); next }
/^```/ { paragraph(".PP"); print (state == "heading" ? ".RS 0" : ".RS 4"); print ".EX"; state = "block"; next }

/^$/ { if (state == "text") state = "blank"; next }
/^# [^ ]+\([1-8]\)$/ {
    split($2, title, /[()]/)
    print ".TH", escape(toupper(title[1]), 1), title[2], date, "polkit-default-privs"
    next
}
/^###? / {
    section = substr($0, length($1) + 2)
    print ($1 == "##" ? ".SH" : ".SS"), escape(section, 1)
    state = "heading"
    next
}
/^ *[#|>]/ || /^ +(- |```)/ { fail("a manual page cannot hold this; use a paragraph, a flat list or a code block") }
section == "NAME" { sub(/ - /, "\n"); split($0, name, "\n"); print escape(name[1], 1), "\\-", inline(name[2]); next }

match($0, /^- (`[^`]+`|\*[^*]+\*|[ ,=])+: /) {
    tag = substr($0, 3, RLENGTH - 4)
    rest = substr($0, RLENGTH + 1)
    print ".TP"
    put(inline(tag))
    fill(rest)
    next
}
/^- / { print ".IP \\(bu 2"; fill(substr($0, 3)); next }
/^[0-9]+\. / { print ".IP", $1, 4; fill(substr($0, length($1) + 2)); next }
{ if (state != "text") paragraph(/^ / ? ".IP" : ".PP"); fill($0) }

END { if (state == "block" && !failed) fail("a code block is not closed") }
