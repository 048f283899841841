package qos

import (
	"strings"

	"github.com/xbroker/xbroker/qos/spelling"
)

// The vital elements of each QoS, whose misspellings are refused. Other unknown elements are skipped, as
// xmlBlaster's clients need. Skipping one of these would lose a message in a restart, show it to the wrong
// receivers, or erase a whole topic.
var (
	vitalInConnect   = []string{"persistent"}
	vitalInPublish   = []string{"persistent", "destination", "subscribable"}
	vitalInSubscribe = []string{"persistent", "filter"}
	vitalInGet       = []string{"filter"}
	vitalInErase     = []string{"history"}
)

// checkSpelling refuses a child of root whose name is nearly that of a vital element, and a <persistent> that says
// neither yes nor no.
func (r *Reader) checkSpelling(root element, vital []string) error {
	if r.lenient {
		return nil
	}
	for name, e := range root.children {
		if err := checkName(name, e, vital); err != nil {
			return err
		}
	}
	return nil
}

func checkName(name string, e element, vital []string) error {
	switch name {
	case "clientproperty": // the commonest by far
		return nil
	case "persistent":
		return checkPersistent(e)
	}
	// xmlBlaster has a <persistence> with attributes, which tunes its storage.
	isTuning := name == "persistence" && len(e.Attr) > 0
	meant := spelling.Nearest(name, vital)
	if meant == "" || meant == name || isTuning {
		return nil
	}
	return ErrIllegalArgument.Errorf("the QoS has the unknown element <%s>; did you mean <%s>?", e.Tag, meant)
}

func checkPersistent(e element) error {
	if e.flag() {
		return nil
	}
	switch strings.ToLower(e.text()) {
	case "false", "no", "0":
		return nil
	default:
		return ErrIllegalArgument.Errorf("<persistent> holds %.40q, but must be empty, true or false", e.text())
	}
}
