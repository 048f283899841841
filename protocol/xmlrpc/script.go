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

// document returns a command's child of that name as XML, or an empty element of that name.
func document(command *etree.Element, name string) string {
	if e := command.SelectElement(name); e != nil {
		return new(xmltext.Builder).Element(e).String()
	}
	return "<" + name + "/>"
}

func secretOf(command *etree.Element) string { return command.SelectAttrValue("sessionId", "") }

func authenticateScript(r *request, args arguments) (any, error) {
	command, err := r.firstCommand(args.text(0))
	if err != nil {
		return nil, err
	}
	if command.Tag != "connect" && command.Tag != "disconnect" {
		return ping(r, nil)
	}
	return r.call("authenticate."+command.Tag, []any{secretOf(command), document(command, "qos")})
}

func messagingScript(r *request, args arguments) (any, error) {
	command, err := r.firstCommand(args.text(0))
	if err != nil {
		return nil, err
	}
	callArgs, err := argumentsOf(command)
	if err != nil {
		return nil, err
	}
	return r.call("xmlBlaster."+command.Tag, callArgs)
}

// argumentsOf returns the arguments for the method that is named like a command.
func argumentsOf(command *etree.Element) ([]any, error) {
	secret := secretOf(command)
	switch command.Tag {
	case "ping":
		return []any{""}, nil
	case "subscribe", "unSubscribe", "erase":
		return []any{secret, document(command, "key"), document(command, "qos")}, nil
	case "get":
		const asString = "true"
		return []any{secret, document(command, "key"), document(command, "qos"), asString}, nil
	case "publish":
		units, err := scriptUnits(command)
		if err != nil {
			return nil, err
		}
		return []any{secret, units[0]}, nil
	case "publishArr", "publishOneway":
		units, err := scriptUnits(command)
		return []any{secret, units}, err
	default:
		return nil, qos.ErrIllegalArgument.Errorf("a script cannot <%.40s>", command.Tag)
	}
}

// scriptUnits reads the <message> children of a command, or else the command as one message.
func scriptUnits(command *etree.Element) ([]any, error) {
	messages := command.SelectElements("message")
	mayBeMessage := command.Tag == "publish" || command.SelectElement("key") != nil
	if len(messages) == 0 && mayBeMessage {
		messages = append(messages, command)
	}
	units := []any{}
	for _, message := range messages {
		content, err := scriptContent(message)
		if err != nil {
			return nil, err
		}
		units = append(units, []any{document(message, "key"), content, document(message, "qos")})
	}
	return units, nil
}

func scriptContent(message *etree.Element) ([]byte, error) {
	e := message.SelectElement("content")
	if e == nil {
		return nil, nil
	}
	markup := xmltext.Markup(e)
	if !strings.EqualFold(e.SelectAttrValue("encoding", ""), "base64") {
		return []byte(markup), nil
	}
	content, err := xmltext.DecodeBase64(markup)
	if err != nil {
		return nil, qos.ErrIllegalArgument.Errorf("a script's <content> is not base64: %v", err)
	}
	return content, nil
}
