"use strict";

// In a downloaded folder the page knows where it is, so a command can be pasted into any shell.
function changeToThisFolder() {
  if (location.protocol !== "file:") return "";
  try {
    const folder = decodeURIComponent(location.pathname).replace(/[^/]*$/, "");
    return `cd '${folder.replaceAll("'", "'\\''")}' && `;
  } catch {
    return "";
  }
}

async function copy(code, button) {
  getSelection().selectAllChildren(code);
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Press Ctrl+C";
  }
}

for (const command of document.querySelectorAll(".command")) {
  const [code, button] = command.children;
  code.prepend(changeToThisFolder());
  button.hidden = false;
  button.addEventListener("click", () => copy(code, button));
}

for (const output of document.querySelectorAll(".output")) output.scrollTop = output.scrollHeight;

const filter = document.querySelector("input");
filter.hidden = false;
filter.addEventListener("input", () => {
  const wanted = filter.value.toLowerCase();
  for (const section of document.querySelectorAll("section")) {
    section.hidden = !section.textContent.toLowerCase().includes(wanted);
  }
});
