package xmlrpc

import (
	"strings"

	"github.com/beevik/etree"

	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// scriptDepth is what a script adds to the depth of the documents in it.
const scriptDepth = 4

// firstCommand returns the first command of a script, which may stand inside <xmlBlaster>.
func (r *request) firstCommand(script string) (*etree.Element, error) {
	if rest, declared := strings.CutPrefix(strings.TrimSpace(script), "<?xml "); declared {
		_, script, _ = strings.Cut(rest, "?>")
	}
	e, err := xmltext.Parse("<xmlBlaster>"+script+"</xmlBlaster>", r.Broker.Reader().MaxDepth+scriptDepth)
	if err != nil {
		return nil, qos.ErrMalformed.Errorf("the script does not parse: %v", err)
	}
	for e.Tag == "xmlBlaster" && len(e.ChildElements()) > 0 {
		e = e.ChildElements()[0]
	}
	return e, nil
}

// document returns the child of that name as XML, or an empty such element.
func document(command *etree.Element, name string) string {
	if e := command.SelectElement(name); e != nil {
		return new(xmltext.Builder).Element(e).String()
	}
	return "<" + name + "/>"
}

func secretOf(command *etree.Element) string { return command.SelectAttrValue("sessionId", "") }

func authenticateScript(r *request, args arguments) (any, error) {
	command, err := r.firstCommand(args.text(0))
	switch {
	case err != nil:
		return nil, err
	case command.Tag == "connect" || command.Tag == "disconnect":
		return r.call("authenticate."+command.Tag, []any{secretOf(command), document(command, "qos")})
	default:
		return ping(r, nil)
	}
}

func messagingScript(r *request, args arguments) (any, error) {
	command, err := r.firstCommand(args.text(0))
	if err != nil {
		return nil, err
	}
	params := []any{secretOf(command), document(command, "key"), document(command, "qos")}
	switch command.Tag {
	case "subscribe", "unSubscribe", "erase":
	case "get":
		params = append(params, "true")
	case "publish", "publishArr", "publishOneway":
		units, err := scriptUnits(command)
		if err != nil {
			return nil, err
		}
		if params = []any{params[0], units}; command.Tag == "publish" {
			params[1] = units[0]
		}
	case "ping":
		return ping(r, nil)
	default:
		return nil, qos.ErrIllegalArgument.Errorf("a script cannot <%.40s>", command.Tag)
	}
	return r.call("xmlBlaster."+command.Tag, params)
}

// scriptUnits reads the <message> children of a command, or else the command as one message.
func scriptUnits(command *etree.Element) ([]any, error) {
	messages, units := command.SelectElements("message"), []any{}
	if len(messages) == 0 && (command.Tag == "publish" || command.SelectElement("key") != nil) {
		messages = append(messages, command)
	}
	for _, message := range messages {
		var content []byte
		if e := message.SelectElement("content"); e != nil {
			content = []byte(xmltext.Markup(e))
			if strings.EqualFold(e.SelectAttrValue("encoding", ""), "base64") {
				var err error
				if content, err = xmltext.DecodeBase64(string(content)); err != nil {
					return nil, qos.ErrIllegalArgument.Errorf("a script's <content> is not base64: %v", err)
				}
			}
		}
		units = append(units, []any{document(message, "key"), content, document(message, "qos")})
	}
	return units, nil
}
