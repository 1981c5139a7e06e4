import js from "@eslint/js";
import globals from "globals";

export default [
    { ignores: ["**/target/"] },
    js.configs.recommended,
    { linterOptions: { reportUnusedDisableDirectives: "error" }, rules: { eqeqeq: "error" } },
    {
        // Duktape, polkitd's engine, parses nothing newer than ES5.
        files: ["src/authority/rules/**/*.js", "src/generate/rule.js"],
        languageOptions: { ecmaVersion: 5, sourceType: "script" },
    },
    {
        files: ["src/authority/rules/prelude.js", "src/authority/rules/spidermonkey/watch.js"],
        languageOptions: { globals: { Duktape: "readonly", Proxy: "readonly", Uint32Array: "readonly" } },
    },
    {
        files: ["src/generate/rule.js"],
        languageOptions: { globals: { polkit: "readonly", TABLE: "readonly", LINES: "readonly" } },
        // All rules files share one global scope.
        rules: { "no-implicit-globals": "error" },
    },
    {
        files: ["src/report/page.js"],
        languageOptions: { globals: globals.browser },
        rules: {
            "no-var": "error",
            "prefer-const": "error",
            "no-restricted-properties": [
                "error",
                ...["innerHTML", "outerHTML", "insertAdjacentHTML", "write"].map((property) => ({
                    property,
                    message: "Text from the host's files must stay text.",
                })),
            ],
        },
    },
];
