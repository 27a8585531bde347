<?xml version="1.0" encoding="UTF-8"?>
<!-- A request of any `method`, whose mcptt-info is any `body` of any stated `length`. -->
<scenario name="bare-request">
  <send><![CDATA[
    ${request ${method}}
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: ${length}

    ${body}
  ]]></send>
  <recv response="${status}"><action>
    ${has ^SIP/2.0 ${status} [-[:alnum:] ;/?:@&amp;=+$,_.!~*'()]+[[:cntrl:]]}
    ${has-header CSeq ${cseq} ${method}}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
