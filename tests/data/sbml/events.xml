<?xml version="1.0" encoding="UTF-8"?>
<!-- Decay under events, with ids that model text cannot spell. Illustrative. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="events">
    <listOfParameters>
      <parameter id="_x" constant="false"/>
      <parameter id="clock" value="0" constant="false"/>
      <parameter id="t" value="1" constant="false"/>
      <parameter id="exp" value="4" constant="true"/>
      <parameter id="first" constant="true"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="_x">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><cn type="integer">2</cn><ci>exp</ci></apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="first">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><plus/><apply><times/><ci>t</ci><ci>_x</ci></apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol></apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <rateRule variable="_x">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><apply><minus/><ci>t</ci></apply><ci>_x</ci></apply>
        </math>
      </rateRule>
      <rateRule variable="clock">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>first</ci><apply><exp/><apply><minus/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol></apply></apply></apply>
        </math>
      </rateRule>
    </listOfRules>
    <listOfEvents>
      <event id="slower" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><geq/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol><cn type="integer">1</cn></apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="t">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply><divide/><ci>t</ci><cn type="integer">2</cn></apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="refill" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><gt/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol><cn type="integer">3</cn></apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="_x">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <ci>first</ci>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="rebound" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><gt/><ci>_x</ci><cn type="integer">5</cn></apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="clock">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply><plus/><ci>clock</ci><cn type="integer">100</cn></apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
