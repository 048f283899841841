// Package qos turns xmlBlaster's XML documents into typed values and back:
// keys, each kind of quality of service (QoS), the broker's answers, session
// names and error codes.
//
// A [Reader] parses. Every document type writes itself with an XML method, and
// reading that text gives the same value again.
package qos
