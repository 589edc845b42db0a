// @ts-check
// Shows an editor's problems while its text is typed.

/**
 * @param {HTMLFormElement} form
 * @param {HTMLElement} problems
 * @returns {void}
 */
function checkWhileTyping(form, problems) {
  /** @type {number | undefined} */
  let pause;
  /** @type {AbortController | undefined} */
  let earlier;

  /** @returns {Promise<void>} */
  async function check() {
    earlier?.abort();
    earlier = new AbortController();
    const { signal } = earlier;
    const body = new URLSearchParams([...new FormData(form)].map(([name, value]) => [name, String(value)]));
    const markup = await fetch(form.dataset.check ?? "", { method: "POST", body, signal })
      .then((response) => (response.ok ? response.text() : null))
      .catch(() => null);
    if (markup !== null) {
      // The server has escaped all text in it.
      problems.innerHTML = markup;
    } else if (!signal.aborted) {
      problems.textContent = "The text cannot be checked now.";
    }
  }

  form.addEventListener("input", () => {
    window.clearTimeout(pause);
    pause = window.setTimeout(check, 300);
  });
}

const editor = document.querySelector("form[data-check]");
const problems = document.getElementById("problems");
if (editor instanceof HTMLFormElement && problems) {
  checkWhileTyping(editor, problems);
}
