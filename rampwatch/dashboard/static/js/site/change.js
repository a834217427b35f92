// A dialog for a change that goes into the audit trail: it asks who and why, and says why if it is refused.

import { $, h, setText } from "../common/dom.js";
import { recall, remember } from "../common/preferences.js";

export class ChangeDialog {
  #send = null;

  /** `last` are elements to put between the name and the buttons. */
  constructor(id, ...last) {
    this.dialog = $(`#${id}`);
    this.form = $("form", this.dialog);
    this.error = h("p", { class: "error", role: "alert" });
    this.submit = h("button", { class: "primary" });
    this.form.append(
      h("label", {}, "Your name", h("input", { name: "by", maxlength: 100, autocomplete: "name", required: "", pattern: ".*\\S.*" })),
      h("label", {}, "Reason", h("input", { name: "comment", maxlength: 500, autocomplete: "off" })),
      ...last,
      this.error,
      h("div", { class: "actions" }, this.submit, h("button", { type: "button", click: () => this.dialog.close() }, "Cancel")),
    );
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#confirm();
    });
  }

  /** `send` gets `by` and `comment`. The dialog stays open until that has succeeded. */
  open(action, send) {
    this.#send = send;
    this.form.reset();
    this.form.by.value = recall("name") ?? "";
    setText(this.submit, action);
    setText(this.error, "");
    this.dialog.showModal();
  }

  async #confirm() {
    const [by, comment] = [this.form.by.value.trim(), this.form.comment.value];
    remember("name", by);
    setText(this.error, "");
    this.submit.disabled = true;
    try {
      await this.#send({ by, comment });
      this.dialog.close();
    } catch (error) {
      setText(this.error, `${error.refused ? "Refused" : "Not confirmed"}: ${error.message}`);
      this.dialog.open || this.dialog.showModal();
    } finally {
      this.submit.disabled = false;
    }
  }
}
