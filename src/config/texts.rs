//! What watchchain says to an agent and to the people who write to it, in English and Chinese.

use std::time::Duration;

use super::agent::{Language, Settings};
use crate::state::health::Outlook;
use crate::state::run_state::Standing;
use crate::text::{counted, quoting};

impl Settings {
    fn in_language(&self, english: &'static str, chinese: &'static str) -> &'static str {
        match self.language {
            Language::English => english,
            Language::Chinese => chinese,
        }
    }

    /// As a length of time, since a sender may be in any time zone.
    fn wait_for_the_limit(&self, wait: Duration) -> String {
        let minutes = wait.as_secs().div_ceil(60).max(1) as usize;
        let (count, unit, in_chinese) = match minutes {
            ..90 => (minutes, "minute", "分钟"),
            90..2880 => ((minutes + 30) / 60, "hour", "小时"),
            _ => ((minutes + 720) / 1440, "day", "天"),
        };
        match self.language {
            Language::English => format!("Expect an answer in about {}.", counted(count, unit)),
            Language::Chinese => format!("预计约 {count} {in_chinese}后回复。"),
        }
    }

    fn built_in_outage_reply(&self, outlook: Outlook) -> String {
        let at_its_limit = self.in_language("The assistant has reached its usage limit. ", "助手已达到用量上限，");
        let words = |english, chinese| self.in_language(english, chinese).to_owned();
        match outlook {
            Outlook::Recovery => {
                words("The assistant is down at the moment, and recovery is under way.", "系统异常，正在尝试恢复")
            }
            Outlook::Limit(Some(wait)) => format!("{at_its_limit}{}", self.wait_for_the_limit(wait)),
            Outlook::Limit(None) => {
                format!("{at_its_limit}{}", words("It will answer when that has passed.", "限制解除后会回复。"))
            }
            Outlook::Owner => words(
                "The assistant is waiting for its owner, and cannot answer yet.",
                "助手正在等待管理员处理，暂时无法回复。",
            ),
        }
    }

    pub fn outage_reply(&self, outlook: Outlook, held: bool) -> String {
        let reply = self.outage_reply.clone().unwrap_or_else(|| self.built_in_outage_reply(outlook));
        if !held {
            return reply;
        }
        format!(
            "{reply}\n{}",
            self.in_language(
                "Your message is kept and will be delivered, so there is no need to send it again.",
                "您的消息已保存，恢复后会自动送达，无需重发。"
            )
        )
    }

    pub fn recovery_notice(&self) -> &str {
        self.recovery_notice.as_deref().unwrap_or(self.in_language("The assistant is back.", "系统已恢复正常"))
    }

    pub fn recovery_prompt(&self) -> String {
        let built_in = self.in_language(
            "You were restarted after an outage. Carry on with any unfinished work.",
            "你在故障后被重启。如有未完成的工作，请继续。",
        );
        self.recovery_prompt.clone().unwrap_or_else(|| self.asking_for_a_beat(built_in))
    }

    fn new_conversation(&self) -> &'static str {
        self.in_language(
            "[watchchain] This is a new conversation. If you need the last one, its transcript was",
            "[watchchain] 这是一段新的对话。如需查阅上一段对话，其记录位于",
        )
    }

    /// Goes before the first prompt of a conversation that follows another.
    pub fn new_conversation_prompt(&self, old_transcript: &std::path::Path) -> String {
        format!("{} {} .", self.new_conversation(), old_transcript.display())
    }

    pub fn opens_a_conversation(&self, prompt: &str) -> bool {
        prompt.contains(self.new_conversation())
    }

    pub fn note_prompt(&self) -> String {
        let words = self.in_language(
            "A new conversation is about to take over from this one. Reply with a handoff note for it: your standing \
             instructions, what is done, and what is left to do. It will know only what you write.",
            "一段新的对话即将接替本对话。请回复一份交接说明：长期有效的指示、已完成的工作和待办的工作。它只会知道你写下的内容。",
        );
        format!("[watchchain] {words}")
    }

    pub fn handoff_prompt(&self, note: &str) -> String {
        format!("{} {note}", self.in_language("Your handoff note from it:", "你在其中留下的交接说明："))
    }

    /// The list is in English either way.
    pub fn lost_prompt(&self, lost: &[Standing]) -> String {
        let words = self.in_language(
            "This has ended meanwhile, so set up again what is still needed:",
            "以下内容已中止，如仍需要请重新设置：",
        );
        let list: Vec<String> = lost.iter().map(|work| quoting::without_labels(&work.to_string())).collect();
        format!("{words} {}.", list.join("; "))
    }

    pub fn control_prompt(&self) -> String {
        self.asking_for_a_beat(self.in_language(
            "This is a check that a new conversation works. Reply with one word, and do nothing else.",
            "这是对新对话的一次检查。请只回复一个词，不要做其他任何事。",
        ))
    }

    pub fn check_prompt(&self) -> String {
        self.asking_for_a_beat(self.in_language(
            "This is a check that you can work. Carry on with any unfinished work.",
            "这是一次存活检查。如有未完成的工作，请继续。",
        ))
    }

    pub fn wake_prompt(&self) -> String {
        self.asking_for_a_beat(self.in_language(
            "You have made no progress for a while. Carry on with any unfinished work.",
            "你已有一段时间没有进展。如有未完成的工作，请继续。",
        ))
    }

    /// `what` is in English either way.
    pub fn loop_prompt(&self, what: &str) -> String {
        let words = self.in_language(
            "You were interrupted because you keep repeating {}. Stop, work out why, and try another way or say what you need.",
            "你一直在重复（{}），因此被中断。请停下来找出原因，换一种方法，或说明你需要什么。",
        );
        format!("[watchchain] {}", words.replace("{}", what))
    }

    pub fn work_prompt(&self) -> String {
        let inbox = self.inbox.as_ref().map(|inbox| format!(" ({})", inbox.display())).unwrap_or_default();
        self.asking_for_a_beat(&format!(
            "{}{inbox}",
            self.in_language("Work is waiting in your inbox.", "你的收件箱里有待处理的工作。")
        ))
    }

    /// For an agent with a profile, the finished turn is the beat.
    fn asking_for_a_beat(&self, text: &str) -> String {
        let ask = if self.profile.is_some() {
            ""
        } else {
            self.in_language(" Run hb-ack to confirm that you are alive.", " 请运行 hb-ack 确认你仍在运行。")
        };
        format!("[watchchain] {text}{ask}")
    }
}
