// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// @title A token in the manner of Tether: its calls return nothing, it takes no signatures, and it can take a fee
contract BareToken {
    mapping(address owner => uint256) public balanceOf;
    mapping(address owner => mapping(address spender => uint256)) public allowance;
    mapping(address owner => uint256) private _fees;

    // solhint-disable-next-line gas-indexed-events
    event Transfer(address indexed from, address indexed to, uint256 value);

    function mint(address to, uint256 value) external {
        balanceOf[to] += value;
    }

    /// @notice From now on, this much of each transfer from `owner` does not arrive.
    function setFee(address owner, uint256 fee) external {
        _fees[owner] = fee;
    }

    function approve(address spender, uint256 value) external {
        allowance[msg.sender][spender] = value;
    }

    function transferFrom(address from, address to, uint256 value) external {
        allowance[from][msg.sender] -= value;
        balanceOf[from] -= value;
        balanceOf[to] += value - _fees[from];
        emit Transfer(from, to, value - _fees[from]);
    }

    function decimals() external pure returns (uint8) {
        return 6;
    }
}
