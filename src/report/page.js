// Search, filters, keyboard and explanations. It moves nodes and sets text, and never parses markup.

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} within
 * @returns {T}
 */
function find(selector, kind, within = document) {
    const element = within.querySelector(selector);
    if (!(element instanceof kind)) throw new Error(`the page has no ${selector}`);
    return element;
}

const matrix = find("#matrix", HTMLElement);
const controls = find("#controls", HTMLElement);
const search = find("#search", HTMLInputElement);
const user = find("#user", HTMLSelectElement);
const differs = find("#differs", HTMLInputElement);
const noPassword = find("#no-password", HTMLInputElement);
const remote = find("#remote", HTMLInputElement);
const why = find("#why", HTMLElement);
const closer = find("#close", HTMLButtonElement);
const parts = [...find("#parts", HTMLTemplateElement).content.children];

const tables = [...matrix.querySelectorAll("section")].map((section) => ({
    section,
    rows: [...find("tbody", HTMLTableSectionElement, section).rows].map((element) => ({
        element,
        text: `${element.firstChild?.textContent} ${element.lastChild?.textContent}`.toLowerCase(),
        results: [...element.querySelectorAll("button")],
    })),
}));

/** The results that are shown, by row. @type {HTMLButtonElement[][]} */
let grid = [];
/** The one result that Tab stops at. @type {HTMLButtonElement | undefined} */
let tabStop;
/** The result that is explained. @type {HTMLButtonElement | undefined} */
let explained;

/** @param {HTMLButtonElement} result */
function isInShownColumn(result) {
    return !remote.checked || result.closest(".remote") !== null;
}

/**
 * An undetermined result could be anything, so no filter hides it.
 * @param {HTMLButtonElement} result
 */
function passesFilters(result) {
    const isDifferent = !differs.checked || result.querySelector("small") !== null;
    const isFree = !noPassword.checked || result.matches(".yes");
    return (isDifferent && isFree) || result.matches(".undetermined");
}

function filter() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    matrix.classList.toggle("only-remote", remote.checked);
    grid = [];
    for (const { section, rows } of tables) {
        const before = grid.length;
        section.hidden = user.value !== "" && user.value !== section.id;
        for (const { element, text, results } of section.hidden ? [] : rows) {
            const shown = results.filter(isInShownColumn);
            element.hidden = !words.every((word) => text.includes(word)) || !shown.some(passesFilters);
            if (!element.hidden) grid.push(shown);
        }
        find(".empty", HTMLElement, section).hidden = grid.length > before;
    }
    const results = grid.flat();
    if (!tabStop || !results.includes(tabStop)) setTabStop(results[0]);
    if (explained && !results.includes(explained)) explain(undefined);
    describeFilters(words);
}

/**
 * Paper shows no controls, so this line says what was left out.
 * @param {string[]} words
 */
function describeFilters(words) {
    const boxes = [differs, noPassword, remote].filter((box) => box.checked);
    const filters = boxes.map((box) => box.parentElement?.textContent.trim().toLowerCase());
    if (user.value) filters.unshift(`user ${user.selectedOptions[0]?.text}`);
    if (words.length > 0) filters.unshift(`search for "${words.join(" ")}"`);
    const total = tables.reduce((sum, { rows }) => sum + rows.length, 0);
    find("#shown", HTMLElement).textContent =
        filters.length > 0 ? `${grid.length} of ${total} rows: ${filters.join(", ")}.` : `All ${total} rows.`;
}

/** @param {HTMLButtonElement | undefined} result */
function setTabStop(result) {
    if (tabStop) tabStop.tabIndex = -1;
    tabStop = result;
    if (tabStop) tabStop.tabIndex = 0;
}

/**
 * @param {string} tag
 * @param {(Node | string)[]} children
 */
function create(tag, children) {
    const element = document.createElement(tag);
    element.append(...children);
    return element;
}

/** @param {HTMLButtonElement | undefined} result Nothing closes the explanation. */
function explain(result) {
    explained?.removeAttribute("aria-current");
    explained = result;
    closer.hidden = !result;
    find("#hint", HTMLElement).hidden = Boolean(result);
    const [cell, row, section] = [result?.closest("td"), result?.closest("tr"), result?.closest("section")];
    if (!result || !cell || !row || !section) {
        why.replaceChildren();
        return;
    }
    result.setAttribute("aria-current", "true");
    const own = (result.dataset.why ?? "").split(" ").flatMap((position) => parts[Number(position)] ?? []);
    const copies = (/** @type {string} */ tag) => own.filter((part) => part.matches(tag)).map((part) => part.cloneNode(true));
    const users = user.value ? user.selectedOptions[0]?.text : find("h3", HTMLElement, section).textContent;
    const asked = users === section.dataset.first ? "" : ` (as asked for ${section.dataset.first})`;
    const login = find(`thead .${cell.className}`, HTMLElement, section).title;
    why.replaceChildren(
        create("h3", [find("code", HTMLElement, row).textContent]),
        create("p", [`For ${users}${asked}, ${login}:`]),
        ...copies("p"),
        create("ol", copies("li")),
    );
    allowBreaks(why);
}

/**
 * Lets ids and paths wrap after a dot or a slash, and not in the middle of a name such as `polkit-1`.
 * @param {Node} node
 */
function allowBreaks(node) {
    if (!(node instanceof Text)) {
        for (const child of [...node.childNodes]) allowBreaks(child);
        return;
    }
    if (!/\w[./]\w/.test(node.data)) return;
    const pieces = node.data.split(/(?<=\w[./])(?=\w)|(\s+)/).filter(Boolean);
    node.replaceWith(
        ...pieces.flatMap((piece) => {
            if (!piece.includes("-")) return [piece, document.createElement("wbr")];
            const whole = create("span", [piece]);
            whole.className = "unbroken";
            return [whole];
        }),
    );
}

/**
 * The result that a key leads to; nothing if the key does not move.
 * @param {HTMLButtonElement} from
 * @param {KeyboardEvent} event
 */
function neighbour(from, { key, ctrlKey }) {
    const row = grid.findIndex((results) => results.includes(from));
    const column = grid[row]?.indexOf(from) ?? 0;
    /** @type {Record<string, [number, number]>} */
    const moves = {
        ArrowUp: [row - 1, column],
        ArrowDown: [row + 1, column],
        ArrowLeft: [row, column - 1],
        ArrowRight: [row, column + 1],
        PageUp: [row - 10, column],
        PageDown: [row + 10, column],
        Home: ctrlKey ? [0, column] : [row, 0],
        End: ctrlKey ? [Infinity, column] : [row, Infinity],
    };
    const move = moves[key];
    return move && nearest(nearest(grid, move[0]) ?? [], move[1]);
}

/**
 * @template T
 * @param {T[]} items
 * @param {number} position
 */
function nearest(items, position) {
    return items[Math.max(0, Math.min(position, items.length - 1))];
}

/** @param {Event} event */
function resultOf({ target }) {
    const result = target instanceof Element ? target.closest("[data-why]") : null;
    return result instanceof HTMLButtonElement ? result : undefined;
}

function closeExplanation() {
    explained?.focus();
    explain(undefined);
}

/** @param {KeyboardEvent} event */
function handleKey(event) {
    if (event.altKey || event.metaKey) return;
    const result = resultOf(event);
    const next = result && neighbour(result, event);
    if (next) {
        next.focus();
        if (explained) explain(next);
    } else if (event.target === search) {
        if (event.key !== "Enter" && event.key !== "ArrowDown") return;
        grid[0]?.[0]?.focus();
    } else if (event.key === "/") {
        search.focus();
        search.select();
    } else if (event.key === "Escape") {
        closeExplanation();
    } else {
        return;
    }
    event.preventDefault();
}

for (const { rows } of tables) {
    for (const result of rows.flatMap(({ results }) => results)) result.tabIndex = -1;
}
for (const part of document.querySelectorAll("#become-root, #conditions, #findings, .matrix code")) allowBreaks(part);
controls.hidden = false;
find("#explanation", HTMLElement).hidden = false;
filter();

controls.addEventListener("input", () => {
    filter();
    if (matrix.getBoundingClientRect().top < 0) matrix.scrollIntoView();
});
closer.addEventListener("click", closeExplanation);
document.addEventListener("keydown", handleKey);
matrix.addEventListener("focusin", (event) => setTabStop(resultOf(event) ?? tabStop));
matrix.addEventListener("click", (event) => {
    const result = resultOf(event);
    if (result) explain(result);
});
// A link may lead to a table that the choice of user hides.
document.addEventListener("click", ({ target }) => {
    if (!(target instanceof HTMLAnchorElement && target.hash.startsWith("#table-"))) return;
    user.value = "";
    filter();
});
addEventListener("beforeprint", () => {
    for (const folded of document.querySelectorAll("details")) folded.open = true;
});
// What sticks below the controls has to know their height, which depends on how they wrap.
new ResizeObserver(() => matrix.style.setProperty("--controls", `${controls.offsetHeight}px`)).observe(controls);
