package event

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

// destination is the message that a rule publishes, as the configuration writes it.
type destination struct{ key, qos, content string }

var defaultDestination = destination{
	key:     "<key oid='" + qos.EventOID + "'/>",
	qos:     "<qos><topic><queue relating='history' maxEntries='2'/></topic></qos>",
	content: "$_{eventType}",
}

const expectedSettings = "expected publish.key=, publish.qos= or publish.content="

// parseDestination reads a comma list of settings. What it leaves out has its default.
func parseDestination(text string) (destination, error) {
	settings, err := splitSettings(strings.TrimSpace(text))
	if err != nil {
		return destination{}, err
	}
	d := defaultDestination
	for _, s := range settings {
		switch s.name {
		case "publish.key":
			d.key = s.value
		case "publish.qos":
			d.qos = s.value
		case "publish.content":
			d.content = s.value
		default:
			return destination{}, fmt.Errorf("%s, not %s=", expectedSettings, s.name)
		}
	}
	return d, nil
}

type setting struct{ name, value string }

// settingHead matches a setting up to its equals sign. Its groups are an opening quote, if any, and the name.
// A value reaches to the next head, and so may hold commas.
var settingHead = regexp.MustCompile(`(?:^|,)\s*("?)\s*(publish\.\w+)\s*=`)

func splitSettings(text string) ([]setting, error) {
	if text == "" {
		return nil, nil
	}
	heads := settingHead.FindAllStringSubmatch(text, -1)
	values := settingHead.Split(text, -1) // of which the first is what comes before all heads
	if values[0] != "" {
		return nil, fmt.Errorf("%s, not %.40q", expectedSettings, text)
	}
	settings := make([]setting, len(heads))
	for i, head := range heads {
		value := strings.TrimSpace(values[i+1])
		isQuoted := head[1] != ""
		if isQuoted {
			value = strings.TrimRight(value, ", \t\n")
			value = strings.TrimSuffix(value, `"`)
		}
		settings[i] = setting{name: head[2], value: value}
	}
	return settings, nil
}
