//! Bytes to text, for every file that a person or another program wrote.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub struct Decoded {
    /// With `\n` for every line ending.
    pub text: String,
    /// Lines, from 1, in a legacy code page that could not be told.
    pub doubtful_lines: Vec<usize>,
}

pub const DOUBTFUL: &str = "this line is not UTF-8, and its code page cannot be told; save the file as UTF-8, or name the code page on the first line, as in `# coding: gbk`";

pub fn decode(bytes: Vec<u8>) -> Decoded {
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding).or(match bytes[..] {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    });
    let (text, doubtful_lines) = match marked {
        Some(encoding) => (encoding.decode(&bytes).0.into_owned(), Vec::new()),
        None => String::from_utf8(bytes).map_or_else(|error| legacy(error.as_bytes()), |text| (text, Vec::new())),
    };
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
    Decoded { text, doubtful_lines }
}

/// Western text has accents here and there; other scripts make runs of high bytes.
fn legacy(bytes: &[u8]) -> (String, Vec<usize>) {
    let lines = || bytes.split_inclusive(|&byte| byte == b'\n');
    let first = String::from_utf8_lossy(lines().next().unwrap_or_default());
    let declared = first
        .split_once("coding:")
        .and_then(|(_, rest)| Encoding::for_label(rest.split_whitespace().next()?.as_bytes()));
    if let Some(encoding) = declared {
        return (encoding.decode(bytes).0.into_owned(), Vec::new());
    }
    let (mut text, mut doubtful) = (String::new(), Vec::new());
    for (index, line) in lines().enumerate() {
        match std::str::from_utf8(line) {
            Ok(line) => text.push_str(line),
            Err(_) => {
                let is_partly_utf8 = line.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
                if is_partly_utf8 || line.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii())) {
                    doubtful.push(index + 1);
                }
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(line).0);
            }
        }
    }
    (text, doubtful)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_line_endings_and_code_pages_make_no_difference() {
        let wide = |order: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
        for bytes in [
            "\u{feff}a = café\r\n".as_bytes().to_vec(),
            wide(u16::to_le_bytes, "\u{feff}a = café\r\n"),
            wide(u16::to_be_bytes, "a = café\r"),
            b"a = caf\xe9\n".to_vec(),
        ] {
            let decoded = decode(bytes);
            assert_eq!((decoded.text.as_str(), decoded.doubtful_lines.len()), ("a = café\n", 0));
        }
    }

    #[test]
    fn another_script_is_doubted_unless_its_code_page_is_named() {
        assert_eq!(decode(b"a\nb = \xcf\xb5\xcd\xb3\xd2\xec\xb3\xa3\n".to_vec()).doubtful_lines, [2]);
        assert_eq!(decode(b"caf\xc3\xa9 and a stray \xeb".to_vec()).doubtful_lines, [1]);
        assert_eq!(decode(b"# coding: gbk\n\xcf\xb5\xcd\xb3\xd2\xec\xb3\xa3".to_vec()).text, "# coding: gbk\n系统异常");
    }
}
