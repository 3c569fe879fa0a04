//! A QR code for a terminal.

use qrcodegen::{QrCode, QrCodeEcc};

/// In modules. A camera needs some light around the code.
const MARGIN: i32 = 2;
/// Black on white whatever the terminal's theme, since not every camera reads an inverted code.
const COLOURS: &str = "\x1b[38;5;16;48;5;231m";

/// Two rows of modules to a line; `None` if the text is too long.
pub fn draw(text: &str) -> Option<String> {
    let code = QrCode::encode_text(text, QrCodeEcc::Low).ok()?;
    let span = || -MARGIN..code.size() + MARGIN;
    let cell =
        |x, y| [' ', '▀', '▄', '█'][usize::from(code.get_module(x, y)) + 2 * usize::from(code.get_module(x, y + 1))];
    let line = |y| format!("{COLOURS}{}\x1b[0m", span().map(|x| cell(x, y)).collect::<String>());
    Some(span().step_by(2).map(line).collect::<Vec<_>>().join("\n"))
}
